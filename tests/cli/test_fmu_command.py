"""`physmark fmu`: its options, and the file that it writes."""

import re
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import fmpy
import pytest
from fmpy.validation import validate_fmu

import physmark
from physmark._cli.fmu import archive
from physmark._cli.main import main
from tests.support.programs import exported_names, run
from tests.support.small_loop import run_loop, trained

SIZES = "--dt 0.25 --n-outputs 3 --n-inputs 2"
FMU = Path("physmark-out/physmark_guard.fmu")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(options):
    assert main(["fmu", *options.split()]) == 0


def test_fmpy_finds_it_valid_with_these_variables_and_no_compiler_is_needed():
    run(sys.executable, "-m", "physmark", "fmu", *SIZES.split(), "--amplitude", "1", PATH="")
    assert validate_fmu(str(FMU)) == []
    assert set(fmpy.supported_platforms(str(FMU))) == {fmpy.platform}
    description = fmpy.read_model_description(FMU)
    assert float(description.defaultExperiment.stepSize) == 0.25
    assert [(each.name, each.causality, each.type) for each in description.modelVariables] == [
        *((f"y[{i}]", "input", "Real") for i in (1, 2, 3)),
        ("acknowledge", "input", "Boolean"),
        *((f"watermark[{i}]", "output", "Real") for i in (1, 2)),
        ("status", "output", "Integer"),
        ("score", "output", "Real"),
        *((f"channel_status[{i}]", "output", "Integer") for i in (1, 2, 3)),
    ]
    assert b"Eigen" in zipfile.ZipFile(FMU).read("documentation/licenses/NOTICE")


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--amplitude 1,0.5 --hold 4", {"amplitude": [1, 0.5], "hold": 4}),
        ("--amplitude 2 --false-alarm-period 1e9", {"amplitude": 2, "false_alarm_period": 1e9}),
        ("--budget 3 --hold auto", {"budget": 3, "hold": "auto"}),
        (
            "--budget 3 --required 1 3 --patience 900",
            {"budget": 3, "required": [0, 2], "patience": 900},
        ),
        (
            "--budget 3 --patience inf --required",
            {"budget": 3, "required": [], "patience": float("inf")},
        ),
        (
            "--amplitude 1 --gain-range 0.5 inf --max-dead-time 0",
            {"amplitude": 1, "gain_range": (0.5, float("inf")), "max_dead_time": 0},
        ),
    ],
)
def test_the_options_are_the_guards_arguments(options, arguments):
    write(f"{SIZES} {options}")
    physmark.Guard(3, 2, **arguments).save("expected")
    assert zipfile.ZipFile(FMU).read("resources/guard") == Path("expected").read_bytes()


def test_the_same_options_give_the_same_file_and_others_a_new_name_and_guid():
    for options in ("--amplitude 1", "--amplitude 1", "--amplitude 2", "--amplitude 1 --dt 1"):
        write(f"{SIZES} {options}")
    guids = [fmpy.read_model_description(file).guid for file in FMU.parent.iterdir()]
    assert len(guids) == len(set(guids)) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_the_name_of_a_checkpoint_stays_text():
    name = "<a b='1'>&amp;\"]]>\x1b\udcff\uffff 液位"
    trained("amplitude-guard").save(name)
    assert main(["fmu", "--dt", "1", "--checkpoint", name]) == 0
    assert validate_fmu(str(FMU)) == []
    shown = "from <a b='1'>&amp;\"]]>\\x1b\\udcff\ufffd 液位, 2,000 steps old."
    assert fmpy.read_model_description(FMU).description.endswith(shown)


def test_a_guard_that_was_saved_in_alarm_is_pointed_out(capsys):
    guard = trained("amplitude-guard")
    run_loop(guard, 200, echo=0)
    guard.save("alarmed")
    write("--dt 1 --checkpoint alarmed")
    assert "starts in alarm" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--n-outputs 3 --n-inputs 2 --amplitude 1", "--dt"),
        (f"{SIZES} --amplitude 1 --dt 0", "--dt is 0, but must be positive"),
        (f"{SIZES} --amplitude 1 --dt nan", "--dt"),
        ("--dt 1 --n-outputs 3 --amplitude 1", "Give --n-outputs and --n-inputs, or --checkpoint"),
        (f"{SIZES} --amplitude 1 --n-outputs 513", "--n-outputs is 513"),
        (f"{SIZES} --amplitude 1 --n-inputs 0", "--n-inputs is 0"),
        (SIZES, "--amplitude, --budget or both"),
        (f"{SIZES} --amplitude 1 --limits 3 2", "--limits"),
        (f"{SIZES} --amplitude 1,2,3", "--amplitude has 3 numbers, but --n-inputs is 2"),
        (f"{SIZES} --amplitude -1", "--amplitude"),
        (f"{SIZES} --amplitude inf", "--amplitude"),
        (f"{SIZES} --budget 1 --target-delay 60", "--target-delay was given with a budget"),
        (f"{SIZES} --budget 0", "--budget is 0"),
        (f"{SIZES} --budget 1 --hold 0", "--hold is 0"),
        (f"{SIZES} --budget 1 --hold 1.5", "a whole number or 'auto'"),
        (f"{SIZES} --budget 1 --false-alarm-period 0", "--false-alarm-period"),
        (f"{SIZES} --budget 1 --out learner", "must be a folder"),
        ("--dt 1 --checkpoint learner --hold 2", "--hold cannot go with --checkpoint"),
        ("--dt 1 --checkpoint learner", "Learner"),
        ("--dt 1 --checkpoint missing", "missing: No such file"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2_and_writes_nothing(options, message, capsys):
    physmark.Learner(1, 1, order=1, budget=1).save("learner")
    assert main(["fmu", *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not FMU.parent.exists()


def test_a_package_without_the_binary_says_so(monkeypatch, capsys):
    monkeypatch.setattr(archive, "core", SimpleNamespace(__file__="elsewhere/core.so"))
    assert main(["fmu", *SIZES.split(), "--budget", "1"]) == 2
    assert "Install physmark again" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="reads an ELF file")
def test_the_binary_exports_the_standards_functions_and_nothing_else():
    write(f"{SIZES} --amplitude 1")
    (binary,) = Path(fmpy.extract(FMU, "unit")).glob(f"binaries/{fmpy.platform}/*")
    names = exported_names(binary)
    assert len(names) == 25 + 9  # the standard's common functions, and those of co-simulation
    assert all(re.match("fmi2[A-Z]", name) for name in names)
