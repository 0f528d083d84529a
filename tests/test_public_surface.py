"""The public names, signatures and options, which must keep working once they are released.

An addition fails these tests until it is listed and documented. A removal needs its step in the
changelog.
"""

import inspect
import re
from operator import attrgetter

import pytest

import physmark
from physmark._cli.main import COMMANDS, main
from tests.support.programs import ROOT
from tests.support.sample_logs import record

API = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
SIGNATURES = dict(re.findall(r"^([\w.]+)\((.*)\)(?: -> .*)?$", API, re.MULTILINE))

FUNCTIONS = {"audit", "close_loop", "compare", "control_block", "design", "monte_carlo", "simulate"}
MEMBERS = {
    "AuditReport": "alarms dead_channels gaps notes outputs plot reason rows time to_dict "
    "unchecked_channels unverified verdict verified_rows watching_from watermark",
    "ClosedLoop": "cost dt feedback_gain filter_gain innovation_covariance n_inputs n_outputs "
    "plant stack_control controller input_cost state_cost",
    "Comparison": "get items keys plot to_pandas values",
    "PID": "derivative_time gain reset_time",
    "Bias": "actuator channels offset start stop",
    "ChiSquared": "design n_inputs n_outputs skipped statistic step steps threshold window",
    "Covert": "actuator channels start stop",
    "Cusum": "drift n_inputs n_outputs reset statistic step threshold watermarker",
    "Noise": "actuator channels size start stop",
    "Ramp": "actuator channels rate start stop",
    "ResidualDetector": "covariance damping frequency n_inputs n_outputs skipped statistic step "
    "steps threshold",
    "ZeroDynamics": "actuator channels size start stop",
    "Delay": "actuator channels start steps stop",
    "Scale": "actuator channels factor start stop",
    "Curve": "high low plot to_pandas x y",
    "Design": "base_cost cost_matrix covariance detection_matrix efficiency expected_kl kl_bounds "
    "noise_covariance response_covariance threshold",
    "Detector": "design n_inputs n_outputs skipped statistic step steps threshold window",
    "Estimate": "high low value",
    "Guard": "acknowledge alarm attack_start blind_limit channels dead_channels expected_delay "
    "false_alarm_period from_plant hold load n_inputs n_outputs observe save score skipped status "
    "step steps suspect_channels threshold amplitude limits n_setpoints names pause paused reason "
    "resume snapshot target_delay watermark_rms watermark_travel patience required uncovered "
    "gain_range max_dead_time",
    "Learner": "check covariance design fit_age freeze load markov n_inputs n_outputs "
    "noise_covariance optimal_covariance order poles residues save skipped spend statistic "
    "step steps budget lags paper restarts threshold dead_time",
    "MonteCarloResult": "attack attacked delay delay_against_period detection_rate "
    "false_alarm_period false_alarm_rate healthy plot roc spend suspect_channels threshold "
    "to_pandas own_false_alarm_rate mean_delay",
    "MonteCarloSweep": "delay_against_cost delay_against_period",
    "Plant": "A B C Q R dt from_system n_inputs n_outputs n_states quadruple_tank random "
    "power_grid process",
    "Recorder": "audit guard observe plot save step to_pandas",
    "Replay": "actuator channels length start stop",
    "SimulationResult": "alarm_step attack channel_status control mean_cost plant plot readings "
    "seen spend statistic status step suspect_channels threshold to_pandas trace watching_step "
    "watermark",
    "Stuck": "actuator channels start stop value",
    "Twin": "actuator channels start stop",
}
OPTIONS = {
    "demo": "out seed",
    "simulate": "amplitude beta budget dt hold lags matrices order out seed steps target-delay",
    "paper": "out runs seed steps",
    "audit": "date-order decimal encoding false-alarm-period json no-time operating-point out "
    "outputs setpoints sheet time time-format watermark",
    "run": "check demo make-certificate out",
    "fmu": "all-signals amplitude budget checkpoint dt false-alarm-period hold limits n-inputs "
    "n-outputs n-setpoints out patience required target-delay gain-range max-dead-time",
}


def public(thing):
    inherited = dir(tuple) if isinstance(thing, tuple) else []
    return {name for name in dir(thing) if name[0] != "_" and name not in inherited}


def documented(name):
    return re.search(rf"[`.\n]{name}[`(]", API) is not None


@pytest.fixture(scope="module")
def instances():
    """One object of each class, since some attributes exist only on an object."""
    plant = physmark.Plant(0.5, 1, 1, 1, 1)
    detector, replay = physmark.Detector(plant, 1), physmark.Replay(5)
    sweep = physmark.monte_carlo(plant, [detector], 10, attack=replay, runs=2, progress=False)
    pump, readings = record(10)
    objects = [
        *(plant, physmark.close_loop(plant), detector, detector.design()),
        *(physmark.Guard(1, 1, amplitude=1), physmark.Learner(1, 1, order=1, budget=1)),
        *(replay, physmark.Stuck(5), physmark.Twin(5), physmark.simulate(plant, None, 1)),
        *(physmark.Bias(5, 1), physmark.Scale(5, 1), physmark.Delay(5, 1)),
        *(physmark.Ramp(5, 1), physmark.Noise(5, 1), physmark.Covert(5, 1)),
        *(physmark.ZeroDynamics(5, 1), physmark.ResidualDetector(plant, 1)),
        *(physmark.ChiSquared(plant, 1), physmark.Cusum(detector)),
        *(sweep, sweep[0], sweep[0].spend, sweep[0].detection_rate()),
        physmark.audit(watermark=pump, outputs=readings),
        physmark.PID(1, 10),
        physmark.Recorder(physmark.Guard(1, 1, amplitude=1), 1),
        physmark.compare({0: plant}, {0: lambda _: detector}, {0: replay}, 10, progress=False),
    ]
    return {type(instance).__name__: instance for instance in objects}


def test_the_package_has_these_names_and_no_others():
    others = {"Attack", "Loop", "Watermarker", "Reason", "Status", "backend"}
    others |= {"Alarm", "Channel", "Gap", "LearnerReport", "Moment", "Stretch", "Trace"}
    assert public(physmark) == set(physmark.__all__) == {*FUNCTIONS, *MEMBERS, *others}
    assert [name for name in physmark.__all__ if not documented(name)] == []


@pytest.mark.parametrize("name", MEMBERS)
def test_a_class_has_these_members_and_no_others(name, instances):
    members = MEMBERS[name].split()
    assert public(instances[name]) == set(members)
    # An attack's attributes are its arguments.
    arguments = re.findall(r"\w+", SIGNATURES.get(name, ""))
    assert [each for each in members if not documented(each) and each not in arguments] == []


def test_the_statuses_keep_their_numbers():
    numbers = {status.name: status.value for status in physmark.Status}
    assert numbers == {"LEARNING": 0, "WATCHING": 1, "UNVERIFIED": 2, "ALARM": 3, "PARTIAL": 4}


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *SIGNATURES}))
def test_a_signature_is_as_documented(name):
    def plain(function):
        parameters = inspect.signature(function).parameters.values()
        return [(each.name, each.kind, each.default) for each in parameters]

    assert plain(attrgetter(name)(physmark)) == plain(eval(f"lambda {SIGNATURES[name]}: None"))


@pytest.mark.parametrize("command", sorted({*COMMANDS, *OPTIONS}))
def test_a_command_has_these_options_and_no_others(command, capsys):
    assert main([command, "--help"]) == 0
    offered = set(re.findall(r"^  --([a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    section = manual.split(f"\n## {command}\n")[1].split("\n## ")[0]
    described = set(re.findall(r"^\| `--([a-z-]+)", section, re.MULTILINE))
    assert offered == set(OPTIONS[command].split()) == described | {"out"}


def test_an_abbreviated_option_is_refused_so_that_a_new_one_breaks_no_script(capsys):
    assert main(["demo", "--see", "1"]) == 2
    assert "unrecognized arguments: --see" in capsys.readouterr().err
