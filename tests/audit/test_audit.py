"""The audit's verdicts, and its handling of time."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import physmark
from physmark._audit.logs import table as table_module
from tests.support.sample_logs import DELAY, START_ERROR, record, stamp


def audit(pump, readings, time=None):
    return physmark.audit(watermark=pump, outputs=readings, time=time)


def has_note(report, words):
    return any(words in note for note in report.notes)


def test_a_clean_log_is_verified_after_the_stretch_spent_learning():
    report = audit(*record())
    assert (report.verdict, report.alarms, report.notes) == ("verified", [], [])
    (learning,) = report.unverified
    assert (learning.start.sample, learning.end.sample + 1) == (0, report.watching_from.sample)
    assert report.verified_rows == 2000 - learning.rows
    assert repr(report).startswith("<AuditReport verified: 0 alarms")


def test_the_alarm_is_at_the_row_where_a_guard_in_a_loop_raises_it():
    pump, readings = record(replays=[(1500, 2000)])
    guard = physmark.Guard(2, 1, amplitude=0.5, hold=1, false_alarm_period=1e6)
    while not guard.alarm:
        guard.observe(readings[guard.steps], pump[guard.steps] - pump.mean())
    assert [alarm.sample for alarm in audit(pump, readings).alarms] == [guard.steps - 1]


def test_a_typical_replay_is_caught_far_sooner_than_the_worst():
    alarms = [audit(*record(replays=[(1500, 2000)], seed=seed)).alarms[0] for seed in range(15)]
    assert np.median([alarm.sample - 1500 for alarm in alarms]) < 40  # 16 over 200 seeds


def test_each_attack_gives_one_alarm_and_an_unverified_stretch():
    attacks = [(1500, 2300), (4000, 4500)]
    report = audit(*record(6000, replays=attacks))
    assert report.verdict == "alarm"
    for alarm, stretch, (start, stop) in zip(
        report.alarms, report.unverified[1:], attacks, strict=True
    ):
        assert start <= alarm.sample < start + DELAY
        assert abs(alarm.attack_start.sample - start) < START_ERROR
        assert stretch.start == alarm.attack_start
        assert stop - DELAY < stretch.end.sample < stop + 500


@pytest.mark.parametrize("options", [{"rows": 2}, {"rows": 60}, {"gain": 0.0}])
def test_a_short_or_unexcited_log_is_never_called_clean(options):
    assert audit(*record(**options)).verdict == "unverified"


@pytest.mark.parametrize("value", [40.0, np.nan])
def test_a_watermark_that_never_varies_is_named_as_the_reason(value):
    report = audit(np.full(2000, value), record()[1])
    assert report.verdict == "unverified"
    assert "does not vary" in report.reason


@pytest.mark.parametrize(
    ("outage", "verdict"),
    [((2000, 2005), "verified"), ((2000, 2400), "unverified"), ((5900, 6000), "unverified")],
)
def test_only_a_brief_outage_is_let_pass(outage, verdict):
    pump, readings = record(6000)
    readings[slice(*outage)] = np.nan
    assert audit(pump, readings).verdict == verdict


def test_a_replay_after_the_excitation_stops_is_not_called_clean():
    pump, readings = record(4000, replays=[(3000, 4000)])
    pump[2500:] = pump[:2500].mean()
    assert audit(pump, readings).verdict != "verified"


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_a_dead_channel_is_named_and_does_not_blind_the_rest(value):
    pump, readings = record(replays=[(1500, 2000)])
    report = audit(pump, np.column_stack([readings, np.full(2000, value)]))
    assert (report.verdict, report.dead_channels) == ("alarm", ["outputs[2]"])


def test_a_sensor_that_dies_midway_is_not_called_clean():
    pump, readings = record(4000)
    readings[3000:, 0] = np.nan
    report = audit(pump, readings)
    assert (report.verdict, report.dead_channels) == ("unverified", ["outputs[0]"])
    assert "frozen from row 3000" in report.reason


def test_a_sensor_that_freezes_midway_raises_an_alarm():
    pump, readings = record(4000)
    readings[3000:, 0] = readings[2999, 0]
    report = audit(pump, readings)
    assert (report.verdict, report.dead_channels) == ("alarm", ["outputs[0]"])
    assert [alarm.suspect_channels for alarm in report.alarms] == [["outputs[0]"]]
    assert has_note(report, "frozen from row 3000")


@pytest.mark.parametrize("stop", [2100, 2400])
def test_rows_without_readings_never_count_as_verified(stop):
    pump, readings = record(4000)
    readings[2000:stop] = readings[3000:3003] = np.nan
    report = audit(pump, readings)
    learning, outage = report.unverified
    assert outage.start.sample == 2000
    assert stop - 1 <= outage.end.sample < stop + 150
    assert report.verified_rows == 4000 - learning.rows - outage.rows - 3


def test_a_sentinel_or_an_empty_column_in_the_watermark_does_no_harm():
    pump, readings = record(replays=[(1500, 2000)])
    pump[[700, 900]] = -1e12, 1e300
    (alarm,) = audit(np.column_stack([pump, np.full(2000, np.nan)]), readings).alarms
    assert 1500 <= alarm.sample < 1500 + DELAY


def test_a_log_that_ends_before_any_watched_row_is_proved_is_not_verified():
    reasons = []
    # Other doubts come first in most of these logs. About one in seven has only this one.
    for random in map(np.random.default_rng, range(60)):
        pump = random.choice([-1.0, 1.0], 4000)
        level = 0.4 * np.roll(pump, 1) + random.normal(size=4000)
        # The readings are false from the first watched row, and too loud to be caught in time.
        start = audit(pump, level).watching_from.sample
        stop = start + start // 2
        report = audit(pump[:stop], np.r_[level[:start], 2 * level[7 : 7 + stop - start]])
        assert report.verdict != "verified"
        reasons.append(report.reason)
    assert any("was proved live" in reason for reason in reasons)


@pytest.mark.parametrize(("dead_time", "lost"), [(150, 1000), (150, 160), (450, 600)])
@pytest.mark.parametrize("restart", [False, True], ids=["gap", "clock set back"])
def test_a_break_blinds_the_audit_for_the_dead_time(dead_time, lost, restart):
    random = np.random.default_rng(0)
    pump = random.choice([-1.0, 1.0], 10_000)
    level = lfilter(np.eye(dead_time + 1)[-1], [1, -0.5], pump) + random.normal(size=10_000)
    kept = np.r_[0:7000, 7000 + lost : 10_000]
    report = audit(pump[kept], level[kept], np.arange(len(kept)) % 7000 if restart else kept)
    blind = report.unverified[-1]
    assert (report.alarms, blind.start.sample) == ([], 7000)
    assert dead_time <= blind.rows < dead_time + 200


class TestTime:
    @pytest.fixture(autouse=True)
    def small_chunks(self, monkeypatch):
        monkeypatch.setattr(table_module, "_CHUNK_CELLS", 1)

    @staticmethod
    def audit_rows(rows, time=None, **options):
        """Audit these rows of a log of 3,000, in this order."""
        pump, readings = record(3000, **options)
        stamps = np.array([stamp(row) for row in range(3000)], "datetime64[s]")
        return audit(pump[rows], readings[rows], stamps[rows] if time is None else time)

    def test_newest_first_is_audited_in_time_order_and_numbered_as_in_the_file(self):
        forward = self.audit_rows(np.arange(3000), replays=[(2500, 3000)]).alarms[0]
        report = self.audit_rows(np.arange(3000)[::-1], replays=[(2500, 3000)])
        (alarm,) = report.alarms
        assert (alarm.sample, alarm.timestamp) == (2999 - forward.sample, forward.timestamp)
        assert alarm.attack_start.sample == 2999 - forward.attack_start.sample
        assert has_note(report, "newest first")

    def test_gaps_are_listed_and_are_no_attack(self):
        rows = np.delete(np.arange(3000), [*range(1200, 1300), 1800, 2000, 2001])
        report = self.audit_rows(rows, replays=[(2500, 3000)])
        gaps = [(gap.end.sample, gap.missing_samples) for gap in report.gaps]
        assert gaps == [(1200, 100), (1700, 1), (1899, 2)]
        (alarm,) = report.alarms
        assert 2500 <= rows[alarm.sample] < 2500 + DELAY
        assert abs(rows[alarm.attack_start.sample] - 2500) < START_ERROR

    def test_a_long_gap_is_not_called_clean(self):
        report = self.audit_rows(np.delete(np.arange(3000), range(1500, 2000)))
        assert report.verdict == "unverified"
        assert "gap of about 500" in report.reason

    def test_duplicate_rows_are_skipped_but_keep_their_numbers(self):
        clean = self.audit_rows(np.arange(3000), replays=[(2500, 3000)])
        report = self.audit_rows(np.repeat(np.arange(3000), 2), replays=[(2500, 3000)])
        assert [alarm.sample for alarm in report.alarms] == [2 * clean.alarms[0].sample]
        assert has_note(report, "3,000 repeated stamps")

    def test_a_clock_that_is_set_back_is_noticed(self):
        time = np.arange(3000.0)
        time[2000:] -= 360
        report = self.audit_rows(np.arange(3000), time)
        assert report.verdict == "verified"
        assert has_note(report, "1 backward time step, first at row 2000")

    def test_coarse_jittered_or_missing_stamps_lose_no_rows(self):
        rows = np.arange(3000)
        jittered = rows + np.random.default_rng(1).uniform(-0.3, 0.3, 3000)
        holes = np.where(rows % 200 < 3, np.nan, rows)
        expected = self.audit_rows(rows).verified_rows
        for time in (rows // 6, jittered, holes):
            report = self.audit_rows(rows, time)
            assert (report.verified_rows, report.gaps) == (expected, [])

    def test_shuffled_rows_are_refused(self):
        with pytest.raises(ValueError, match="must be in order"):
            self.audit_rows(np.random.default_rng(0).permutation(3000))

    def test_a_change_of_zone_offset_is_no_gap(self):
        pump, readings = record()
        index = pd.date_range("2024-03-31", periods=2000, freq="10s", tz="Europe/Berlin")
        report = audit(pump, pd.DataFrame(readings, index=index))
        assert (report.gaps, report.notes) == ([], [])
        assert pd.Timestamp(report.watching_from.timestamp) == index[report.watching_from.sample]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"watermark": np.ones(9), "outputs": np.ones(8)}, ValueError, "8 rows .* has 9"),
        ({"watermark": np.ones(9), "outputs": np.ones((2, 9))}, ValueError, r"shape \(2, 9\)"),
        ({"watermark": np.ones(9), "outputs": np.ones(9) * 1j}, ValueError, "complex"),
        ({"watermark": "u", "outputs": "y"}, TypeError, "pass the log first"),
        ({"log": {"u": [1]}, "watermark": np.ones(9), "outputs": "u"}, TypeError, "leave the log"),
    ],
)
def test_wrong_arguments_are_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        physmark.audit(**arguments)


def test_the_false_alarm_period_grows_with_a_long_log_unless_it_is_given():
    def last_threshold(report):
        return report._trace.high[-1, -1]

    pump, readings = record(30_000)
    default, same, lower = (
        last_threshold(physmark.audit(watermark=pump, outputs=readings, false_alarm_period=period))
        for period in (None, 3e6, 1e6)
    )
    assert default == same > lower


def test_names_stay_text_in_the_plot_and_the_report():
    pump, readings = record(replays=[(1500, 2000)])
    names = [r"_cost $\notmath{$", "a\x1b[2J\nVERIFIED"]
    log = {"u": pump, **dict(zip(names, readings.T, strict=True))}
    report = physmark.audit(log, watermark="u", outputs=names)
    assert r"a\x1b[2J\nVERIFIED" in str(report)
    assert "\x1b" not in str(report)
    axes = Figure().subplots(2)
    report.plot(axes)
    axes[0].figure.draw_without_rendering()  # raises if a name is taken for mathematics
    assert axes[0].get_yticklabels()[0].get_text() == names[0]


def test_the_plot_of_a_long_log_has_few_points_but_keeps_the_peak_of_the_score():
    report = audit(*record(50_000, replays=[(40_000, 40_100)]))
    ax = Figure().subplots()
    report.plot(ax)
    score, threshold = (line.get_ydata() for line in ax.lines)
    assert len(score) <= 4000
    assert np.any(score >= threshold)
