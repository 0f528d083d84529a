"""The command line: the demo, the audit command, and what all commands share."""

import dataclasses
import json
import re
import shlex
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from physmark._audit import run as audit_module
from physmark._cli.demo import command, runs
from physmark._cli.demo.picture import draw_attack
from physmark._cli.main import main
from physmark._cli.output import write_new
from physmark._model.plant import Plant
from tests.support.sample_logs import DELAY, cells, stamp, text

COLUMNS = ["--watermark", "PUMP", "--outputs", "level", "--outputs", "d*"]


@pytest.fixture
def log(tmp_path):
    def write(**options):
        path = tmp_path / "log.csv"
        path.write_text(text(cells(**options)), encoding="utf-8")
        return str(path)

    return write


@pytest.mark.parametrize(
    ("options", "code", "last_line"),
    [({}, 0, "VERIFIED"), ({"replays": [(1500, 2000)]}, 1, "ALARM"), ({"gain": 0}, 3, "COULD NOT")],
)
def test_the_exit_code_gives_the_verdict(log, capsys, options, code, last_line):
    assert main(["audit", log(**options), *COLUMNS]) == code
    assert capsys.readouterr().out.splitlines()[-1].startswith(last_line)


def test_json_is_alone_on_stdout_even_with_a_picture_and_progress(
    log, capsys, tmp_path, monkeypatch
):
    monkeypatch.setattr(audit_module, "_PROGRESS_DELAY", 0)
    words = ["audit", log(replays=[(1500, 2000)]), *COLUMNS, "--json", "--out", str(tmp_path / "o")]
    assert main(words) == 1
    printed = capsys.readouterr()
    (alarm,) = json.loads(printed.out, parse_constant=pytest.fail)["alarms"]
    assert 1500 <= alarm["sample"] < 1500 + DELAY
    assert alarm["timestamp"] == stamp(alarm["sample"]).isoformat()
    assert "100%" in printed.err
    assert (tmp_path / "o" / "audit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "COMMAND"),
        (["audit", "LOG"], "--watermark"),
        (["audit", "no\x1bfile.csv", *COLUMNS], r"no\x1bfile.csv: No such file"),
        (["audit", ".", *COLUMNS], "must be a file"),
        (["audit", "LOG", *COLUMNS, "--outputs", "depth"], "'time', 'pump', 'level'"),
        (["audit", "LOG", *COLUMNS, "--out", "LOG"], "must be a folder"),
        (["audit", "LOG", *COLUMNS, "--encoding", "hex"], "text encoding"),
        (["audit", "LOG", *COLUMNS, "--false-alarm-period", "nan"], "false_alarm_period"),
        (["demo", "--seed", "-1"], "seed"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(
    log, capsys, words, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    path = log(rows=5)
    assert main([path if word == "LOG" else word for word in words]) == 2
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert printed.out == ""


def test_a_file_with_other_content_is_never_replaced(tmp_path):
    path = tmp_path / "log.csv"
    names = [write_new(path, content).name for content in (b"a", b"b", b"a", b"b", b"c")]
    assert names == ["log.csv", "log-2.csv", "log.csv", "log-2.csv", "log-3.csv"]
    assert path.read_bytes() == b"a"


def test_the_demo_runs_without_pandas_and_its_printed_command_finds_the_attack(tmp_path, capsys):
    script = "import sys; sys.modules['pandas'] = None; from physmark._cli.main import main; main()"
    words = [sys.executable, "-W", "error", "-c", script, "demo", "--out", tmp_path / "my demo"]
    report = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert re.search(r"raised\sthe\salarm\safter\s\d+\sfalse", report)
    assert re.search(r"suspected\slevel\s1\.", report)
    assert (tmp_path / "my demo" / "demo.png").read_bytes().startswith(b"\x89PNG")

    # The replay starts at step 2,700 of 5 s from 08:00, and is 600 steps old.
    assert " ".join(report.split()).endswith(
        "shown from 11:45:00 were recorded from 10:55:00, 600 steps before."
    )

    (line,) = (line for line in report.splitlines() if line.startswith("  physmark audit"))
    assert main([*shlex.split(line)[1:], "--json"]) == 1
    (alarm,) = json.loads(capsys.readouterr().out)["alarms"]
    assert 0 <= alarm["sample"] - runs.ATTACK_STEP < DELAY


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_demo_guard_alarms_before_the_true_level_is_far_from_the_one_shown(seed):
    run = runs.run_guard(Plant.quadruple_tank(), seed)
    error = abs(run.true_levels - run.seen_levels)[:, 0]
    assert run.watching_step < runs.ATTACK_STEP <= run.alarm_step
    assert run.suspect_channels == (0,)
    # Johansson's gains are [[5.2, 3.0], [2.8, 5.6]] cm/V. With level 2 held by its controller,
    # 0.7 V at pump 1 gives 0.7 (5.2 - 3.0 * 2.8 / 5.6) = 2.6 cm; noise moves it by 0.4 cm.
    assert error[-1] == pytest.approx(2.6, abs=1.2)
    assert error[run.alarm_step] < error[-1]


def test_the_demo_attacker_replays_the_first_level_and_leaves_the_second_live():
    run = runs.run_guard(Plant.quadruple_tank(), 4)
    attacked = run.seen_levels[runs.ATTACK_STEP :]
    assert_array_equal(attacked[:, 0], run.seen_levels[runs.ATTACK_STEP - 600 : -600, 0])
    # The sensor's noise is 0.02 cm, and this is six standard deviations.
    assert abs(run.seen_levels - run.true_levels)[:, 1].max() < 0.12


@pytest.mark.parametrize(
    ("suspects", "words"),
    [((1,), "level 2"), ((1, 0), "level 2, then level 1"), ((), "no single sensor")],
)
def test_the_demo_names_whatever_the_guard_suspected(suspects, words):
    run = dataclasses.replace(runs.run_guard(Plant.quadruple_tank(), 1), suspect_channels=suspects)
    assert f"suspected {words}." in command._guard_report(run, 5)
    assert f"alarm: suspects {words}" in draw_attack(run, 5).axes[1].get_legend_handles_labels()[1]
