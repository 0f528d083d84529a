"""The words and the picture of `physmark simulate`."""

from __future__ import annotations

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from physmark._arguments import Array
from physmark._cli.model_study import (
    FALSE_ALARM_RATE,
    SETTLED,
    Detection,
    Disturbance,
    Guarding,
    Learning,
    least_efficiency,
)
from physmark._design.watermark import Design
from physmark._online.guard import Guard
from physmark._online.learner_report import LearnerReport
from physmark._online.status import Channel, Reason, Status
from physmark._simulation.estimates import Estimate
from physmark._text import counted

# The learner has done badly below this efficiency, or below this share of the known plant's lead
# over the false-alarm rate, or above this multiple of the budget.
_LEAST_GOOD_EFFICIENCY = 0.8
_LEAST_GOOD_DETECTION = 0.7
_MOST_GOOD_SPEND = 1.5
_LITTLE_TO_LEARN = 0.9  # when even the worst watermark has this efficiency
_WIDTH = 96  # characters


def describe_known(known: Detection, budget: float) -> list[str]:
    """Return the report's lines on the detector that knows the plant."""
    lines = [
        "Plant known (Detector)",
        f"  Cost paid       {_cost(known.trials.spend.value, budget)}",
        f"  Detection rate  {_rate(known.rate)} of replayed readings, "
        f"at {FALSE_ALARM_RATE:.0%} false alarms",
    ]
    if known.echo < SETTLED:
        steps = known.trials.attack.start
        lines += [
            f"  This plant is very slow: {known.echo:.0%} of the watermark's echo arrives in the",
            f"  {steps:,} steps recorded, so an older recording would be caught more often.",
        ]
    return lines


def describe_learner(
    learning: Learning, known: Detection, best: Design, budget: float, limit: str
) -> list[str]:
    """Return the report's lines on the learner, with a verdict. `limit` is the option given."""
    learner = learning.learner
    fit = "the paper's fit" if learner._paper else f"{learner.lags:,} lags"
    order = f"order {learner.order}, " if learner.order else ""
    lines = [
        f"Plant learned (Learner, {order}{fit}, {learner.steps:,} steps)",
        f"  Cost paid       {_cost(learning.spend, budget)} while learning",
    ]
    if learning.detection is None:
        return [
            *lines,
            *_describe_check(learning.check),
            "  The learner did badly: it never found a stable model. Try more --steps.",
        ]
    worst = least_efficiency(best)
    caveat = ", so this says little" if worst > _LITTLE_TO_LEARN else ""
    lines += [
        f"                  {_cost(learning.detection.trials.spend.value, budget)} once frozen",
        f"  Efficiency      {learning.efficiency[-1]:.2f} of the best watermark "
        f"(the worst has {worst:.2f}{caveat})",
        f"  Detection rate  {_rate(learning.detection.rate)}",
        *_describe_check(learning.check),
    ]
    if faults := _learner_faults(learning, learning.detection, known, budget):
        advice = f"  Try more --steps or a larger {limit}, or use the guard."
        return [
            *lines,
            "  The learner did badly on this model:",
            *(f"  - {fault}" for fault in faults),
            advice,
        ]
    if known.rate.low <= FALSE_ALARM_RATE:
        return [*lines, f"  Even the known plant does no better than chance: try a larger {limit}."]
    if not learning.check.ok:
        return [*lines, "  It detects nearly as well as the known plant, but mend those problems."]
    return [*lines, "  The learner came close to the known plant."]


def _describe_check(check: LearnerReport) -> list[str]:
    """Return the lines on what the learner can tell by itself, without the model."""
    if check.ok:
        return ["  Its own check   passed"]
    lines = [f"  Its own check   failed, with {counted(len(check.problems), 'problem')}:"]
    for problem in check.problems:
        lines += textwrap.wrap(problem, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
    return lines


def _learner_faults(
    learning: Learning, learned: Detection, known: Detection, budget: float
) -> list[str]:
    faults = []
    if learning.efficiency[-1] < _LEAST_GOOD_EFFICIENCY:
        faults.append("its watermark is far from the best one")
    # A weak test's lead over chance grows as the root of its cost, so overspending earns no credit.
    spend = learned.trials.spend.value / budget
    lead = (learned.rate.value - FALSE_ALARM_RATE) / math.sqrt(max(spend, 1))
    known_lead = known.rate.value - FALSE_ALARM_RATE
    # On a slow plant both rates are rough, and a shortfall within their ranges is no fault.
    falls_short = lead + learned.rate.high - learned.rate.value < _LEAST_GOOD_DETECTION * known_lead
    if falls_short and known.rate.low > FALSE_ALARM_RATE:
        share = max(lead / known_lead, 0)
        faults.append(f"at equal cost it has {share:.0%} of the known plant's lead over chance")
    if spend > _MOST_GOOD_SPEND:
        faults.append(f"it misjudges its cost, and pays {spend:.1f} times the budget once frozen")
    age = learning.learner.fit_age or 0
    if 2 * age > learning.learner.steps:
        faults.append(f"its last stable fit is {age:,} steps old")
    return faults


def describe_guard(
    guarding: Guarding, budget: float, limit: str, hold: int | str, input_units: Array
) -> list[str]:
    """Return the report's lines on the guard. `limit` and `hold` are the options given.

    `input_units` turn a scaled input into the model's own units.
    """
    guard = guarding.guard
    lines = [
        f"Guard (no model, {guard.steps:,} steps)",
        f"  Cost paid       {_cost(guarding.spend, budget)}",
    ]
    lines += _describe_disturbance(guarding.disturbance, input_units)
    if hold != 1:
        chosen = ", which the guard chose" if hold == "auto" else ""
        lines.append(f"  Hold            {counted(guard.hold, 'step')}{chosen}")
    if guarding.watching_step is not None:
        lines.append(
            f"  Watching        from step {guarding.watching_step:,}; "
            f"false alarms: {guarding.false_alarms}"
        )
    lines += _describe_delay(guarding)
    lines += _describe_target(guarding)
    if guarding.trials is None:
        lines.append(
            "  Try --hold auto, for a plant that is slow against its sampling, or more --steps."
            if hold == 1
            else f"  Try more --steps, or else a larger {limit}."
        )
    return [*lines, *_describe_sensors(guard, limit)]


def _describe_disturbance(disturbance: Disturbance, input_units: Array) -> list[str]:
    added = ", ".join(f"{100 * share:.3g}%" for share in disturbance.added_variance)
    rms, travel = (
        ", ".join(f"{size:.3g}" for size in sizes * input_units)
        for sizes in (disturbance.rms, disturbance.travel)
    )
    facts = {
        "Added variance": f"{added} of each sensor's own, once the guard has learned",
        "Watermark size": f"{rms} for each input, as a root mean square in the model's units",
        "Actuator travel": f"{travel} a step for each input, from the watermark alone",
    }
    return [
        textwrap.fill(fact, _WIDTH, initial_indent=f"  {name:<16}", subsequent_indent=" " * 18)
        for name, fact in facts.items()
    ]


def _describe_target(guarding: Guarding) -> list[str]:
    target, trials = guarding.guard.target_delay.min(), guarding.trials
    if trials is None or target == math.inf:
        return []
    delays = trials._run_delays()
    caught = np.count_nonzero(delays <= target)
    lines = [
        f"  Target          {caught} of {len(delays)} replays of all the sensors were caught "
        f"within {target:,.0f} steps"
    ]
    if guarding.guard.reason is Reason.WEAK_ECHO:
        lines.append(
            "  The full amplitude is too small for some sensor's target, so it stays in use."
        )
    return lines


def _describe_delay(guarding: Guarding) -> list[str]:
    guard, trials = guarding.guard, guarding.trials
    if trials is None:
        return [f"  The guard ended as {guard.status}, so it gives no protection and has no delay."]
    delay, waited = trials.delay, trials.attacked.shape[1] - trials.attack.start
    if not math.isfinite(delay.value):
        return [f"  Delay           most replays were not caught in {waited:,} steps"]
    high = f"{delay.high:,.0f}" if math.isfinite(delay.high) else f"over {waited:,}"
    return [
        f"  Delay           {delay.value:,.0f} steps ({delay.low:,.0f} to {high}) to catch a "
        f"replay; it expected {guard.expected_delay:,.0f}",
    ]


def _describe_sensors(guard: Guard, limit: str) -> list[str]:
    channels = guard.channels
    covered = sum(channel.status is Status.WATCHING for channel in channels)
    lines = [
        f"  Sensors         {covered} of {len(channels)} covered against a replay of that sensor "
        "alone (rows of C, from 0)",
        *(f"    Sensor {index:<7}{_coverage(channel)}" for index, channel in enumerate(channels)),
    ]
    if guard.status is Status.PARTIAL:
        lines.append(f"  A larger {limit} or more --steps may cover more, if an input moves them.")
    return lines


def _coverage(channel: Channel) -> str:
    if channel.status is Status.WATCHING:
        missed = ", too slow for its target" if channel.reason is Reason.WEAK_ECHO else ""
        return f"covered; expected delay {channel.expected_delay:,.0f} steps{missed}"
    if channel.status is Status.LEARNING:
        return "not covered: it has shown no echo of the watermark"
    return f"not covered now: it has shown an echo, but ended as {channel.status}"


def _cost(spend: float, budget: float) -> str:
    return f"{spend:.3g}, {spend / budget:.2f} times the budget"


def _rate(rate: Estimate) -> str:
    return f"{rate.value:.1%} ({rate.low:.1%} to {rate.high:.1%})"


def draw(
    name: str, best: Design, known: Detection, learning: Learning, guarding: Guarding
) -> Figure:
    """Draw the learner's progress, the two tests' ROC, and the guard's alarms."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    figure.suptitle(name, parse_math=False)
    progress, roc, alarms = figure.subplots(1, 3)

    progress.semilogx(
        learning.steps or [1], learning.efficiency or [np.nan], color="C1", label="learned"
    )
    progress.axhline(least_efficiency(best), color="grey", linestyle=":", label="worst watermark")
    progress.set(title="Learner", xlabel="Step", ylabel="Efficiency", ylim=(0, 1.05))
    progress.legend(loc="lower right")

    known_roc = known.trials.roc()
    known_roc.plot(roc, label="plant known")
    if learning.detection is not None:
        learning.detection.trials.roc().plot(roc, label="plant learned")
    roc.plot(known_roc.x, known_roc.x, ":", color="grey", label="chance")
    roc.set(title="One reading's test", yscale="log", xlim=(1e-3, 1), ylim=(1e-3, 1.1))
    roc.legend(loc="lower right")

    alarms.set(title="Guard", xlabel="Step", ylabel="Share of runs in alarm", ylim=(-0.03, 1.03))
    if guarding.trials is None:
        alarms.text(0.5, 0.5, "Not watching", horizontalalignment="center")
    else:
        alarms.axvline(
            guarding.trials.attack.start, color="C3", linestyle="--", label="replay starts"
        )
        guarding.trials.plot(alarms)
        alarms.legend(loc="center right")
    return figure
