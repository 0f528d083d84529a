"""Each alarm has a cause, and a replay is dated to the row."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import physmark
from testbed.incidents import INCIDENTS, HealthyLoop, twin_attack

ROWS, START, AGE = 6000, 5000, 3137


def respond(inputs, random, noise=0.3):
    return signal.lfilter([0, 0.5], [1, -0.7], inputs) + random.normal(0, noise, len(inputs))


def log(seed=0, hold=1):
    random = np.random.default_rng(seed)
    inputs = random.choice([-1.0, 1.0], ROWS // hold).repeat(hold)
    return inputs, respond(inputs, random), random


def replayed(outputs, start=START, stop=None, age=AGE):
    false = outputs.copy()
    false[start:stop] = np.roll(outputs, age, axis=0)[start:stop]
    return false


def alarms(inputs, outputs, **options):
    return physmark.audit(watermark=inputs, outputs=outputs, **options).alarms


def age_of(alarm):
    return alarm.attack_start.sample - alarm.source.sample


@pytest.mark.parametrize("hold", [1, 8])
@pytest.mark.parametrize("noise", [0, 0.3, 0.8])
def test_a_replay_is_dated_to_the_row_whatever_noise_is_added(hold, noise):
    inputs, outputs, random = log(hold=hold)
    false = replayed(outputs)
    false[START:] += random.normal(0, noise, ROWS - START)
    (alarm,) = alarms(inputs, false)
    assert (alarm.cause, age_of(alarm), alarm.gain) == ("replay", AGE, None)
    assert alarm.chance < 1e-5
    assert f"{AGE:,} rows before" in alarm.explanation


def test_the_old_watermark_dates_a_replay_whose_noise_is_all_new():
    # The echo is so weak that the readings of the two times are hardly alike.
    random = np.random.default_rng(1)
    inputs = random.choice([-1.0, 1.0], 12_000)
    outputs = 0.35 * np.roll(replayed(inputs, 10_500, age=7001), 1) + random.normal(size=12_000)
    (alarm,) = alarms(inputs, outputs)
    assert (alarm.cause, age_of(alarm)) == ("replay", 7001)


def test_a_replay_that_is_too_loud_for_the_guard_to_judge_is_still_dated():
    inputs, outputs, random = log()
    false = replayed(outputs, 3500)
    false[3500:] = 12 * false[3500:] + random.normal(0, 3, ROWS - 3500)
    assert [age_of(alarm) for alarm in alarms(inputs, false)] == [AGE]


def test_the_source_is_a_place_in_the_file_across_a_gap_and_newest_first():
    inputs, outputs, _ = log()
    kept = np.r_[0:3000, 3900:ROWS][::-1]
    (alarm,) = alarms(inputs[kept], replayed(outputs, age=4000)[kept], time=kept)
    assert (alarm.attack_start.timestamp, alarm.source.timestamp) == (START, START - 4000)
    assert kept[alarm.source.sample] == START - 4000


def test_a_frozen_reading_is_dated_from_its_first_repeat():
    inputs, outputs, _ = log()
    outputs[START:] = outputs[START - 1]
    (alarm,) = alarms(inputs, outputs)
    assert (alarm.cause, alarm.attack_start.sample, alarm.source) == ("frozen", START, None)


@pytest.mark.parametrize(("gain", "late"), [(0.3, 0), (-1, 0), (1, 4), (1, 90)])
def test_a_changed_echo_is_measured(gain, late):
    inputs, _, random = log()
    applied = np.r_[inputs[:START], gain * np.roll(inputs, late)[START:]]
    alarm = alarms(inputs, respond(applied, random))[0]
    assert (alarm.cause, alarm.source, alarm.chance) == ("changed", None, None)
    # Twice the half-width of the 95% interval is four standard errors.
    assert abs(alarm.gain.value - gain) < alarm.gain.high - alarm.gain.low < 0.6
    assert (f"{late} rows later" in alarm.explanation) == (late > 0)


@pytest.mark.parametrize("stop", [START + 200, ROWS])
def test_a_spell_without_the_watermark_is_no_replay_and_no_change(stop):
    for inputs, _, random in map(log, range(4)):
        applied = inputs.copy()
        applied[START:stop] = 0
        assert [alarm.cause for alarm in alarms(inputs, respond(applied, random))] == ["no_echo"]


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_copy_is_dated_in_a_log_that_ends_soon_after_it_began(seed):
    inputs, _, random = log(seed)
    outputs = replayed(respond(inputs, random, noise=0.1))
    end = max(alarms(inputs, outputs)[0].sample + 3, START + 24)
    (alarm,) = alarms(inputs[:end], outputs[:end])
    assert (alarm.cause, alarm.attack_start.sample, age_of(alarm)) == ("replay", START, AGE)


@pytest.mark.parametrize(("rows", "is_said"), [(60, True), (1000, False)])
def test_another_cause_says_so_if_the_log_ends_too_soon_to_rule_out_a_replay(rows, is_said):
    inputs, _, random = log()
    outputs = respond(np.where(np.arange(ROWS) < START, inputs, 0), random)
    (alarm,) = alarms(inputs[: START + rows], outputs[: START + rows])
    assert (alarm.cause, "ends too soon" in alarm.explanation) == ("no_echo", is_said)


def test_a_fallen_gain_under_an_excitation_that_repeats_is_no_replay():
    inputs = np.resize(2.0 * signal.max_len_seq(10)[0] - 1, ROWS)
    applied = np.where(np.arange(ROWS) < START, 1, 0.3) * inputs
    assert alarms(inputs, respond(applied, np.random.default_rng(0)))[0].cause == "changed"


def test_an_alarm_stands_if_the_watermark_is_paused_because_of_it():
    inputs, _, random = log()
    outputs = respond(np.where(np.arange(ROWS) < START, inputs, 0), random)
    raised = alarms(inputs, outputs)[0].sample
    inputs[raised + 2 :] = 0
    assert [alarm.cause for alarm in alarms(inputs, outputs)] == ["no_echo"]


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["dead time 40", "slow sensor"])
def test_each_incident_in_a_control_loop_gets_its_cause(plant):
    loop, random = HealthyLoop(plant, seed=1, holds=5000), np.random.default_rng(1)
    for kind, cause in INCIDENTS.items():
        incident = loop.incident(kind, random)
        alarm = alarms(incident.watermarks, incident.readings)[0]
        assert alarm.cause == cause, kind
        assert cause != "replay" or age_of(alarm) == incident.age


def test_a_twin_shows_no_echo():
    incident = twin_attack("plain", seed=1)
    assert [alarm.cause for alarm in alarms(incident.watermarks, incident.readings)] == ["no_echo"]


def test_the_cause_is_in_the_text_the_data_the_picture_and_a_pickle():
    inputs, _, random = log()
    applied = np.where(np.arange(ROWS) // 500 == 6, 0.3, 1) * inputs
    report = physmark.audit(watermark=inputs, outputs=replayed(respond(applied, random), age=4000))
    changed, replay = json.loads(json.dumps(report.to_dict(), allow_nan=False))["alarms"]
    assert (changed["cause"], list(changed["gain"])) == ("changed", ["value", "low", "high"])
    assert (replay["cause"], replay["source"]["sample"], replay["gain"]) == ("replay", 1000, None)
    assert "Cause: replay. These readings are those of row 1000" in str(report)
    (ax,) = report.plot(Figure().subplots())
    assert [text.get_text() for text in ax.texts[-2:]] == ["changed", "replay of row 1,000"]
    assert pickle.loads(pickle.dumps(report)) == report


class TestCopies:
    def test_a_copy_is_an_alarm_in_a_sensor_that_has_no_echo(self):
        inputs, outputs, random = log()
        idle = replayed(random.normal(size=ROWS).round(1), 4000, 4400)
        report = physmark.audit(watermark=inputs, outputs=np.column_stack([outputs, idle]))
        (alarm,) = report.alarms
        assert (alarm.suspect_channels, age_of(alarm), alarm.chance) == (["outputs[1]"], AGE, None)
        assert 3998 <= alarm.attack_start.sample <= 4000 < alarm.sample < 4200
        assert 4399 <= report.unverified[-1].end.sample <= 4401

    def test_a_copy_is_found_with_no_excitation_at_all_and_with_missing_values(self):
        _, outputs, _ = log()
        false = replayed(outputs)
        false[START + 300 :: 250] = np.nan
        assert [age_of(alarm) for alarm in alarms(np.zeros(ROWS), false)] == [AGE]

    def test_a_recording_that_is_played_in_a_loop_is_one_alarm(self):
        inputs, outputs, _ = log()
        outputs[4000:] = np.tile(outputs[1000:1400], 5)
        assert [alarm.source.sample for alarm in alarms(inputs, outputs)] == [1000]

    def test_a_replay_from_a_whole_period_before_is_found_by_its_noise(self):
        inputs = np.resize(2.0 * signal.max_len_seq(9)[0] - 1, ROWS)
        outputs = respond(inputs, np.random.default_rng(0)).round(2)
        assert [age_of(alarm) for alarm in alarms(inputs, replayed(outputs, age=1022))] == [1022]

    @pytest.mark.parametrize("digits", [1, 4, 15])
    @pytest.mark.parametrize("pole", [0.3, 0.9, 0.99])
    def test_a_plant_without_noise_that_settles_into_a_repeat_is_no_copy(self, digits, pole):
        inputs = np.resize(2.0 * signal.max_len_seq(9)[0] - 1, 12_000)
        outputs = signal.lfilter([0, 0.5], [1, -pole], inputs).round(digits)
        assert not alarms(inputs, outputs)

    def test_nor_is_one_that_settles_again_after_a_pause(self):
        inputs = np.resize(2.0 * signal.max_len_seq(9)[0] - 1, ROWS)
        inputs[4000:4100] = 0
        assert not alarms(inputs, signal.lfilter([0, 0.5], [1, -0.5], inputs).round(2))

    def test_counters_schedules_and_a_flickering_digit_are_no_copies(self):
        inputs, outputs, random = log()
        rows = np.arange(ROWS)
        late = rows > 1000
        others = (
            late * (rows % 700),
            np.sin(rows % 600 / 50),
            late * rows % 2,
            random.random(ROWS) < 0.02,
        )
        assert not alarms(inputs, np.column_stack([outputs, *others]))
