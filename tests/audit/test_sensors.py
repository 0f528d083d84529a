"""The audit names false sensors, and says which outputs it could not check."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import physmark
from physmark._audit.logs import table as table_module
from physmark._cli.main import main
from tests.support.sample_logs import DELAY, sensor_bank, splice

PUBLISHED_LOGS = Path(__file__).parents[3] / "shared" / "logs"


def audit(log):
    return physmark.audit(log, watermark="pump", outputs="*")


def with_idle_output(log, name="idle"):
    return {**log, name: np.random.default_rng(1).normal(size=len(log["pump"]))}


def suspects(report):
    return [alarm.suspect_channels for alarm in report.alarms]


@pytest.mark.parametrize("name", ["s0", "s1", "s3"])
def test_the_one_spliced_sensor_is_named_everywhere(name):
    report = audit(splice(sensor_bank(), [name], 3000))
    assert suspects(report) == [[name]]
    assert 3000 <= report.alarms[0].sample < 3000 + DELAY
    assert report.to_dict()["alarms"][0]["suspect_channels"] == [name]
    assert f"likeliest first: {name}\n" in str(report)
    assert f"the suspect is {name}. " in report.reason


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("names", [["s0", "s2"], ["s0", "s1", "s2", "s3"]])
def test_sensors_that_fall_after_the_first_are_named_too(names, seed):
    report = audit(splice(sensor_bank(seed=seed), names, 3000))
    assert [sorted(named) for named in suspects(report)] == [names]
    assert ("all the outputs" in report.reason) == (len(names) == 4)


def test_the_suspects_do_not_depend_on_where_the_log_is_cut_into_blocks(monkeypatch):
    logs = [splice(sensor_bank(), ["s0", "s1", "s2"], start) for start in range(2030, 2050, 4)]
    whole = [suspects(audit(log)) for log in logs]
    monkeypatch.setattr(table_module, "_CHUNK_CELLS", 1)
    assert [suspects(audit(log)) for log in logs] == whole


def test_a_second_sensor_gets_its_own_alarm_while_the_first_is_still_false():
    report = audit(splice(splice(sensor_bank(), ["s2"], 2000), ["s0"], 3200))
    assert suspects(report) == [["s2"], ["s0"]]
    assert "later alarms point to s0" in report.reason


def test_an_alarm_before_any_sensor_has_its_own_test_blames_none():
    log = sensor_bank(n_outputs=2)
    log["pump"][220:] = sensor_bank(seed=1)["pump"][220:]  # which the plant never saw
    report = audit(log)
    assert suspects(report) == [[]]
    assert report.alarms[0] in set(report.alarms)  # its list of suspects does not stop a hash
    assert "no sensor could be singled out; s0, s1 could not be checked alone" in report.reason


def test_an_unreached_output_is_listed_and_leaves_a_clean_log_verified(tmp_path, capsys):
    path = tmp_path / "log.csv"
    pd.DataFrame(with_idle_output(sensor_bank())).to_csv(path, index=False)
    words = ["audit", str(path), "--watermark", "pump", "--outputs", "*"]
    assert main([*words, "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (data["unchecked_channels"], data["dead_channels"]) == (["idle"], [])
    assert "leaving out idle; each other output" in data["reason"]
    assert main(words) == 0
    assert "for want of an echo: idle\n" in capsys.readouterr().out


def test_an_output_that_was_false_from_the_start_is_not_claimed():
    report = audit(splice(sensor_bank(), ["s1"], 0))
    assert report.unchecked_channels == ["s1"]
    assert "leaving out s1" in report.reason


def test_a_log_too_short_for_the_sensors_own_tests_claims_none_of_them():
    report = audit(sensor_bank(350, n_outputs=2))
    assert (report.verdict, report.unchecked_channels) == ("unverified", ["s0", "s1"])
    assert "had not been proved live" in report.reason


def test_an_output_is_not_claimed_for_the_rows_before_its_own_test_began():
    log = sensor_bank(8000)
    log["s1"][:2500] = sensor_bank(seed=1)["s1"][:2500]
    report = audit(log)
    assert report.unchecked_channels == []
    row = int(report.reason.split("on its own from row ")[1].split(";")[0])
    assert row > 2500
    assert any(note.endswith(f"false before: 's1' from row {row}.") for note in report.notes)


def test_a_forgery_that_raises_no_alarm_is_named_with_the_rows_that_it_may_have_had():
    log = splice(sensor_bank(), ["s1"], 3000)
    log["s1"][3000:] += 30 * np.random.default_rng(2).normal(size=1000)
    report = audit(log)
    assert report.verdict == "unverified"
    named, unproved = report.notes
    assert named.startswith("Column 's1' could not be verified")
    assert report.unverified[-1].start.sample - int(unproved.split()[2]) <= 3000


def test_a_forged_tail_too_short_to_catch_is_not_claimed():
    report = audit(splice(sensor_bank(), ["s1"], 3997))
    assert int(report.reason.split("the newest ")[1].split()[0]) >= 3


@pytest.mark.parametrize(("outages", "verdict"), [(1, "verified"), (12, "unverified")])
def test_one_sensors_short_outages_are_listed_and_add_up(outages, verdict):
    log = sensor_bank(6000)
    for start in range(2000, 2000 + 300 * outages, 300):
        log["s2"][start : start + 90] = np.nan
    report = audit(log)
    assert (report.verdict, report.dead_channels) == (verdict, ["s2"])
    assert "s2" in report.reason


def test_an_unreached_output_that_freezes_is_not_called_clean():
    log = with_idle_output(sensor_bank())
    log["idle"][3000:] = log["idle"][2999]
    report = audit(log)
    assert (report.verdict, report.dead_channels) == ("unverified", ["idle"])
    assert "frozen from row 3000" in report.reason


def test_the_picture_shows_the_suspect_among_more_outputs_than_it_has_lanes():
    name, idle = r"$\notmath{$", r"$\nor{$"
    log = with_idle_output(sensor_bank(n_outputs=33), idle)
    log[name] = log.pop("s32")
    log[name][3000:] = log[name][2999]
    axes = audit(log).plot(Figure().subplots(2))
    axes[0].figure.draw_without_rendering()  # raises if a name is taken for mathematics
    labels = axes[0].get_yticklabels()
    assert [label.get_text() for label in labels if label.get_fontweight() == "bold"] == [name]
    assert labels[-1].get_text() == name
    assert np.ptp(axes[0].lines[-1].get_ydata()[-500:]) == 0  # its lane has the frozen readings
    assert [text.get_text() for text in axes[1].texts] == [
        f"Suspect: {name}",
        f"Not checked on their own: {idle}",
        "frozen",
    ]


@pytest.mark.parametrize(
    ("file", "n_inputs", "name"),
    [
        ("evaporator.csv", 3, "dry_matter"),
        ("evaporator.csv", 3, "product_flow"),
        ("evaporator.csv", 3, "product_temperature"),
        ("flexible_structure.csv", 2, "acceleration_2"),
        ("flexible_structure.csv", 2, "acceleration_28"),
    ],
)
def test_a_sensor_spliced_into_a_published_record_is_named(file, n_inputs, name):
    if not (PUBLISHED_LOGS / file).exists():
        pytest.skip(f"the DaISy record {file} is not in {PUBLISHED_LOGS}")
    log = splice(dict(pd.read_csv(PUBLISHED_LOGS / file)), [name], 4500)
    alarm = physmark.audit(log, watermark=range(n_inputs), outputs="*").alarms[0]
    assert alarm.sample >= 4500
    assert alarm.suspect_channels[0] == name
