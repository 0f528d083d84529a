"""Random sequences of events around a guard, and what must hold whatever came before.

For a long run: `python -m tests.support.event_sequences FIRST_SEED COUNT`.
"""

import copy
import pickle
import sys

import numpy as np

from physmark import Guard, Status
from tests.support.quick_lags import QuickLags

# A replay is older than any dead time, which could otherwise pass for it.
YOUNGEST_REPLAY, OLDEST_REPLAY = 700, 3000
# The frames within which a healthy loop is watched again, beyond its dead time. A budget has to
# find its size first, and a search for the hold may start it over.
RECOVERY_FRAMES = {"amplitude": 4000, "budget": 30_000}
LIMIT = 20.0  # of the actuators
# The blind limits within which any forger raises the alarm: 20 of patience, one for the last proof,
# and one by which the limit at that proof may differ from the one that is read.
LIMITS_TO_ALARM = 22
GAIN_AT_POINT = (1.0, -1.0, 0.6)
BAD_SETPOINTS = (np.nan, np.inf, 1e300, 3.4e38, -1e12, 32767.0, -9999.0)
ODD_AMPLITUDES = (1e-6, 0.01, 0.1, 10.0)
UPSETS_PER_EVENT = 0.15


class Life:
    """A guard, a plant and an attacker, all drawn from one seed. Each step checks the promises."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 19])
        sensors, inputs = random.integers(1, 4), random.integers(1, 3)
        hold = [1, 1, 2, 5, "auto"][random.integers(5)]
        self.dead_time = int(random.choice([0, 0, 3, 40, 150]))
        self.kind = random.choice(["amplitude", "amplitude", "budget", "capped budget"])
        self.amplitude = np.inf if self.kind == "budget" else 1.0
        sizes = {"budget": 3.0 * sensors} if "budget" in self.kind else {}
        if self.kind != "budget":
            sizes["amplitude"] = self.amplitude
        B = self._gains(sensors, inputs)
        self.plant = QuickLags(B, random.uniform(0.3, 0.8), self.dead_time, seed, OLDEST_REPLAY)
        self.told = random.random() < 0.5
        sizes |= {"limits": (-LIMIT, LIMIT), "n_setpoints": 1} if self.told else {}
        target = random.choice([np.inf, 150, 600]) if self.kind == "amplitude" else np.inf
        sizes["target_delay"] = target * (hold if hold != "auto" else 1)
        self.guard = Guard(sensors, inputs, hold=hold, false_alarm_period=1e9, seed=seed, **sizes)
        self.story = [f"seed {seed}: {sensors}x{inputs}, {self.kind}, hold {hold}"]
        self.story.append(f"dead time {self.dead_time}, target {target}" + ", told" * self.told)
        self.nominal_gains, self.point = B, 0
        self.signals = {"command": [0.0] * inputs, "setpoints": 0.0, "operating_point": 0.0}
        self.signals = self.signals if self.told else {}
        self.false = {}  # by sensor: the replay's age, and the last step on which it may be watched
        self.absent = []
        self.amplitude_set_at = -1

    def _gains(self, sensors, inputs):
        return self.random.uniform(0.3, 0.6, (sensors, inputs)) * self.random.choice(
            [-1, 1], inputs
        )

    def require(self, condition, promise):
        assert condition, f"{promise}, at step {self.guard.steps} after " + "; ".join(self.story)

    def run(self, steps, *, times=1.0, plus=0.0, acknowledge=False, until_alarm=False):
        """The guard is shown its readings `times` a factor, `plus` a number or a row a step."""
        plus = np.broadcast_to(plus, (steps, self.plant.n_outputs))

        def stops(guard):
            for sensor, (_, last) in self.false.items():
                if guard.steps > last and guard._channels[sensor][0] == Status.WATCHING:
                    self.require(False, f"false sensor {sensor} is not watched past its limit")
            if acknowledge and guard.alarm:
                guard.acknowledge()
            return until_alarm and guard.alarm

        # Within one block, a replay shows only readings from before it.
        for start in range(0, steps, YOUNGEST_REPLAY):
            shown = plus[start : start + YOUNGEST_REPLAY].copy()
            live = np.full(self.plant.n_outputs, float(times))
            for sensor, (age, _) in self.false.items():
                shown[:, sensor] += times * self.plant.readings[-age:][: len(shown), sensor]
                live[sensor] = 0
            shown[:, self.absent] = np.nan
            sent = self.plant.run(self.guard, live, shown, stops, bool(self.false), **self.signals)
            self.require((np.abs(sent) <= self.amplitude).all(), "the amplitude holds")
            total = sent + self.signals.get("command", 0)
            self.require(not self.told or np.abs(total).max() <= LIMIT, "the limits hold")
            if until_alarm and self.guard.alarm:
                return

    def alarms_within(self, steps, plus=0.0):
        self.run(steps, plus=plus, until_alarm=True)
        return self.guard.alarm

    def frames(self, count):
        return int(count * self.guard.hold)

    def watched(self):
        return [i for i, c in enumerate(self.guard.channels) if c.status == Status.WATCHING]

    def proved_since(self, step, sensor):
        """Whether a watched sensor's latest proof must have begun after that step."""
        return step < 0 or self.guard.steps - step > 2 * self.guard.channels[sensor].blind_limit

    def limit(self, sensor):
        """The last step on which a sensor that is false from now on may be watched."""
        limit = self.guard.channels[sensor].blind_limit
        return self.guard.steps + (limit if np.isfinite(limit) else 0)

    def fork(self):
        other = copy.copy(self)
        other.plant, other.guard = copy.copy(self.plant), copy.copy(self.guard)
        other.false, other.story = dict(self.false), list(self.story)
        return other

    # The events.

    def wait(self):
        self.run(self.frames(self.random.choice([1, 20, 300, 1500])))

    def start_attack(self):
        everything = self.random.random() < 0.5
        sensors = range(self.plant.n_outputs)
        age = int(self.random.integers(YOUNGEST_REPLAY, OLDEST_REPLAY))
        for sensor in sensors if everything else [int(self.random.choice(sensors))]:
            # A sensor that has never shown an echo may learn a live feed as a long dead time.
            if sensor not in self.false and self.guard.channels[sensor].status != Status.LEARNING:
                self.false[sensor] = age, self.limit(sensor)
        self.alarms_within(self.frames(self.random.choice([5, 300])))

    def stop_attack(self):
        self.false = {}

    def acknowledge(self):
        self.guard.acknowledge()

    def save_and_load(self):
        self.guard = pickle.loads(pickle.dumps(self.guard))

    def copy_guard(self):
        self.guard = copy.copy(self.guard)

    def gap(self):
        self.run(self.frames(self.random.choice([3, 40, 600])), plus=np.nan)

    def lose_or_regain_sensor(self):
        several = self.plant.n_outputs > 1
        self.absent = [self.random.integers(self.plant.n_outputs)] * (several and not self.absent)

    def loud_spell(self):
        size, frames = self.random.choice([3, 30]), self.random.choice([50, 500, 3000])
        scaled = self.random.random() < 0.5
        self.story[-1] += f" ({'times' if scaled else 'noise'} {size}, {frames})"
        steps, acknowledge = self.frames(frames), self.random.random() < 0.5
        if scaled:
            self.run(steps, times=size, acknowledge=acknowledge)
        else:
            noise = self.random.standard_normal((steps, self.plant.n_outputs))
            self.run(steps, plus=size * noise, acknowledge=acknowledge)

    def change_plant(self):
        self.nominal_gains = self._gains(*self.plant.B.shape)
        self.plant.B = GAIN_AT_POINT[self.point] * self.nominal_gains

    def pause_a_while(self):
        self.guard.pause(self.random.choice([None, 0]))
        self.wait()
        self.random.choice([self.acknowledge, self.save_and_load, self.copy_guard])()
        self.guard.resume()

    def set_amplitude(self):
        if self.kind != "budget":
            self.guard.amplitude = self.amplitude = self.random.choice([0.6, 1, 2])
            self.amplitude_set_at = self.guard.steps

    def steer(self):
        """An attacker can do this too, through the readings that the controller acts on."""
        if not self.told:
            return
        self.point = self.random.integers(len(GAIN_AT_POINT))
        self.plant.B = GAIN_AT_POINT[self.point] * self.nominal_gains
        command = self.random.choice([0, LIMIT], self.plant.n_inputs).tolist()
        self.signals = {"command": command, "setpoints": self.random.normal()}
        self.signals["operating_point"] = float(self.point)
        self.wait()

    # The upsets. They draw from a stream of their own, and so leave a seed's events as they are.

    def bad_setpoint(self, random):
        if not self.told:
            return
        usual, bad, frames = self.signals, random.choice(BAD_SETPOINTS), random.choice([5, 300])
        self.story[-1] += f" ({bad})"
        self.signals = {**usual, "setpoints": bad}
        self.run(1 if random.random() < 0.5 else self.frames(frames))
        self.signals = usual

    def odd_amplitude(self, random):
        """On every input, or on the first alone."""
        if self.kind == "budget":
            return
        usual, odd = self.amplitude, np.full(self.plant.n_inputs, self.amplitude, float)
        odd[: random.choice([1, len(odd)])] = random.choice(ODD_AMPLITUDES)
        frames = random.choice([3, 300, 1500])
        self.story[-1] += f" ({odd}, {frames})"
        self.guard.amplitude = self.amplitude = odd
        self.run(self.frames(frames))
        if random.random() < 0.3:
            self.save_and_load()
        self.guard.amplitude = self.amplitude = usual
        self.amplitude_set_at = self.guard.steps

    def frequent_restarts(self, random):
        frames = random.choice([3, 30, 200])
        for _ in range(5):
            self.run(self.frames(frames))
            self.save_and_load()

    # The promises that are tried on a fork.

    def check_replay_alarms(self):
        """On a copy, and on a guard that is loaded from its checkpoint."""
        watched = [sensor for sensor in self.watched() if sensor not in [*self.false, *self.absent]]
        if not watched or self.guard.alarm:
            return
        sensor = int(self.random.choice(watched))
        patience = int(10 * self.guard.channels[sensor].blind_limit) + self.dead_time
        for loaded in (False, True):
            other = self.fork()
            other.story.append(f"a replay of {sensor}" + " after a load" * loaded)
            other.false[sensor] = OLDEST_REPLAY, other.limit(sensor)
            if loaded:
                other.save_and_load()
            other.require(other.alarms_within(patience), "a replay of a watched sensor alarms")

    def check_hidden_replay_alarms(self, random):
        """Noise or an unknown operating point hides it from the test, and restarts come between."""
        watched = [sensor for sensor in self.watched() if sensor not in [*self.false, *self.absent]]
        # From a cut of the amplitude to the next proof, a step counts only in part.
        watched = [sensor for sensor in watched if self.proved_since(self.amplitude_set_at, sensor)]
        if not watched or self.guard.alarm:
            return False
        other, sensor = self.fork(), int(random.choice(watched))
        other.story.append(f"a hidden replay of {sensor}")
        other.false[sensor] = OLDEST_REPLAY, other.limit(sensor)
        noise = np.eye(self.plant.n_outputs)[sensor] * 100
        if self.told and random.random() < 0.5:
            other.signals, noise = {**self.signals, "operating_point": np.nan}, 0 * noise
        # Under a target, the last proof may have come under the longest limit that it allows.
        quiet_limit = np.nan_to_num(6 * self.guard.target_delay[sensor] + 60, posinf=0)
        limit = max(self.guard.channels[sensor].blind_limit, quiet_limit)
        while not other.alarms_within(int(limit), noise * random.normal(size=(int(limit), 1))):
            longer = max(other.guard.hold / self.guard.hold, 1)
            late = other.guard.steps - self.guard.steps >= LIMITS_TO_ALARM * limit * longer
            other.require(not late, "false readings end in an alarm")
            if random.random() < 0.1:
                other.save_and_load()
        return True

    def check_load_keeps_the_alarm(self):
        other = self.fork()
        other.save_and_load()
        for name in ("alarm", "suspect_channels", "attack_start", "hold"):
            self.require(getattr(other.guard, name) == getattr(self.guard, name), f"{name} loads")

    def check_recovery(self):
        """Return the most frames that it took, for a copy and for a loaded guard."""
        longest = 0
        for loaded in (False, True):
            other = self.fork()
            other.story.append("health" + " after a load" * loaded)
            other.false, other.absent = {}, []
            if loaded:
                other.save_and_load()
            frames = -self.dead_time / self.guard.hold
            limit = RECOVERY_FRAMES["budget" if "budget" in self.kind else "amplitude"]
            while other.guard.status not in (Status.WATCHING, Status.PARTIAL):
                other.run(other.frames(20), acknowledge=True)
                frames += 20
                other.require(frames <= limit, "a healthy loop is watched again")
            longest = max(longest, frames)
        return longest


EVENTS = [
    *[Life.wait, Life.start_attack, Life.stop_attack, Life.acknowledge] * 2,
    *[Life.save_and_load, Life.copy_guard, Life.gap, Life.lose_or_regain_sensor],
    *[Life.loud_spell, Life.change_plant, Life.pause_a_while, Life.set_amplitude, Life.steer],
]
UPSETS = [Life.bad_setpoint, Life.odd_amplitude] * 2 + [Life.frequent_restarts]


def live(seed, events=20, upsets_per_event=UPSETS_PER_EVENT):
    """Raise AssertionError if a promise is broken. Return the life, and its frames to recover."""
    life = Life(seed)
    life.run(max(OLDEST_REPLAY + 1, life.frames(3000 if "budget" in life.kind else 1500)))
    # The hidden replay is long, so it is tried once: at the first chance from this event on.
    forger = np.random.default_rng([seed, 23])
    hide_from = forger.integers(events // 2)
    upsetter = np.random.default_rng([seed, 29])
    for count, index in enumerate(life.random.integers(len(EVENTS), size=events)):
        life.story.append(f"{EVENTS[index].__name__} at {life.guard.steps}")
        EVENTS[index](life)
        if upsetter.random() < upsets_per_event:
            upset = upsetter.choice(UPSETS)
            life.story.append(f"{upset.__name__} at {life.guard.steps}")
            upset(life, upsetter)
        life.check_load_keeps_the_alarm()
        life.check_replay_alarms()
        if count >= hide_from and life.check_hidden_replay_alarms(forger):
            hide_from = events
    return life, life.check_recovery()


def main():
    first, count = map(int, sys.argv[1:])
    recoveries, broken = {}, 0
    for seed in range(first, first + count):
        try:
            life, frames = live(seed)
            recoveries.setdefault(str(life.kind), []).append(frames)
        except AssertionError as error:
            broken += 1
            print(error, flush=True)
    print(f"{broken} of {count} sequences broke a promise.")
    for kind, frames in recoveries.items():
        print(f"{kind}: watched again in {np.median(frames):.0f} frames, at most {max(frames):.0f}")
    sys.exit(broken > 0)


if __name__ == "__main__":
    main()
