"""The public names, signatures and options, which must keep working once they are released.

An addition fails these tests until it is listed and documented. A removal needs its step in the
changelog.
"""

import ast
import inspect
import re
from functools import cache
from itertools import pairwise
from operator import attrgetter

import pytest

import physmark
from physmark._cli.main import COMMANDS, main
from tests.support.programs import ROOT
from tests.support.sample_logs import record

GUARD_OPTIONS = (
    "*, amplitude=None, budget=None, cost=None, false_alarm_period=1e10, seed=None, "
    "hold='auto', limits=None, n_setpoints=0, target_delay=None, names=None, required=None, "
    "patience=None, gain_range=None, max_dead_time=500"
)
SIGNATURES = {
    "Guard": f"n_outputs, n_inputs, {GUARD_OPTIONS}",
    "Guard.from_plant": f"plant, {GUARD_OPTIONS}",
    "Learner": "n_outputs, n_inputs, *, budget, cost=None, order=None, lags=None, memory=None, "
    "center=True, refit_every=None, beta=1/3, exploration=1.0, seed=None",
    "Learner.paper": "n_outputs, n_inputs, *, order, budget, cost=None, beta=1/3, "
    "exploration=1.0, refit_every=1, seed=None, lags=None, memory=None, "
    "center=False",
    "Plant": "A, B, C, Q, R, dt=1.0",
    "Plant.from_system": "system, Q, R, *, dt=None",
    "Plant.random": "n_states, n_outputs, n_inputs, *, seed=None, radius=0.9",
    "Plant.quadruple_tank": "minimum_phase=True, *, dt=5.0",
    "Plant.process": "gain, lag, dead_time, *, dt, noise, load, integrating=False",
    "Plant.power_grid": "n_generators, *, seed=None",
    "close_loop": "plant, cost=None, *, state_cost=None, input_cost=None, controller=None, "
    "stack_control=False",
    "PID": "gain, reset_time, derivative_time=0",
    "design": "plant, budget, cost=None",
    "Detector": "plant, budget=None, *, cost=None, covariance=None, window=1, seed=None",
    "ChiSquared": "loop, budget=None, *, cost=None, covariance=None, window=1, seed=None",
    "ResidualDetector": "loop, budget, *, cost=None, damping=0.0, seed=None",
    "Cusum": "watermarker, drift=None",
    "simulate": "plant, watermarker, steps, *, attack=None, seed=None, record_every=1, "
    "progress=None, trace=None",
    "monte_carlo": "plant, watermarker, steps, *, attack, runs=500, warmup=100, "
    "false_alarm_rate=None, threshold=None, cost=None, seed=None, workers=None, "
    "executor=None, progress=True",
    "compare": "plants, watermarkers, attacks, steps, *, runs=100, train=0, folder=None, "
    "warmup=100, false_alarm_rate=None, false_alarm_period=None, cost=None, seed=None,"
    " workers=None, executor=None, progress=True",
    "Replay": "start, length=None, *, stop=None, channels=None, actuator=None",
    "Stuck": "start, value=None, *, stop=None, channels=None, actuator=None",
    "Twin": "start, *, stop=None, channels=None, actuator=None",
    "Bias": "start, offset, *, stop=None, channels=None, actuator=None",
    "Scale": "start, factor, *, stop=None, channels=None, actuator=None",
    "Delay": "start, steps, *, stop=None, channels=None, actuator=None",
    "Ramp": "start, rate, *, stop=None, channels=None, actuator=None",
    "Noise": "start, size, *, stop=None, channels=None, actuator=None",
    "Covert": "start, actuator, *, stop=None, channels=None",
    "ZeroDynamics": "start, size, *, stop=None, channels=None, actuator=None",
    "audit": "log=None, *, watermark, outputs, setpoints=None, operating_point=None, time=None, "
    "false_alarm_period=None, encoding=None, decimal=None, date_order=None, "
    "time_format=None, sheet=None, progress=False",
    "Recorder": "guard, steps",
    "control_block": "guard, dt=True, *, readings='y', watermark='watermark', name='guard', "
    "channels=False, command=None, setpoints=None, operating_point=None, "
    "pause=None, reason=False",
}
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


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def entries(thing):
    """The names that a NumPy docstring describes: in an entry of a section, or as `code`."""
    text = inspect.getdoc(thing) or ""
    listed = re.findall(r"^\**(\w+(?:, \w+)*)(?: :.*)?\n    \S", text, re.MULTILINE)
    return {*", ".join(listed).split(", "), *re.findall(r"`([\w.]+)`", text)}


@cache
def fields_with_docstrings():
    """Each (class, attribute) with a string below it, which Python itself does not keep."""
    found = set()
    for path in (ROOT / "python" / "physmark").rglob("*.py"):
        classes = ast.parse(path.read_text(encoding="utf-8")).body
        for each in (node for node in classes if isinstance(node, ast.ClassDef)):
            for node in ast.walk(each):
                body = node.body if isinstance(node, ast.ClassDef | ast.FunctionDef) else []
                for field, below in pairwise(body):
                    if isinstance(field, ast.Assign | ast.AnnAssign) and is_string(below):
                        target = re.match(r"(?:self\.)?(\w*)", ast.unparse(field))[1]
                        found.add((each.name, target))
    return found


def is_string(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def has_docstring(thing):
    # A dataclass, a named tuple and pybind11 each make up a docstring from the signature.
    made_up = r"^\w+\(.*\)( -> .*)?$"
    return bool(re.sub(made_up, "", thing.__doc__ or "", count=1, flags=re.MULTILINE).strip())


def is_described(cls, name):
    member = inspect.getattr_static(cls, name, None)
    if isinstance(member, property) or inspect.isroutine(member):
        return has_docstring(getattr(cls, name)) or name in entries(cls)
    return name in described_arguments(cls) or any(
        (base.__name__, name) in fields_with_docstrings() for base in cls.__mro__
    )


def described_arguments(thing):
    """A docstring may pass some on to another, as in "the rest are those of `Guard`"."""
    own = entries(thing)
    return own.union(*(entries(attrgetter(name)(physmark)) for name in own & {*SIGNATURES}))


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


def test_each_name_is_listed_and_has_its_place_in_the_reference():
    listed = {}
    for stub, names in re.findall(r"^\| \[.*\]\((.*)\) \| (.*) \|$", page("api.md"), re.MULTILINE):
        listed[stub] = re.findall(r"`(\w+)`", names)
        assert re.findall(r"^::: physmark\.(\w+)$", page(stub), re.MULTILINE) == listed[stub]
    assert sorted(name for names in listed.values() for name in names) == sorted(physmark.__all__)


@pytest.mark.parametrize("name", sorted({*physmark.__all__} - {"backend"}))
def test_the_docstrings_describe_a_name_with_its_members_and_arguments(name):
    thing = getattr(physmark, name)
    assert has_docstring(thing)
    missing = []
    if isinstance(thing, type):
        members = {*MEMBERS.get(name, "").split(), *getattr(thing, "__members__", ())}
        members |= set(vars(thing)) | set(getattr(thing, "__dataclass_fields__", ()))
        missing += [each for each in members if each[0] != "_" and not is_described(thing, each)]
    for path in (path for path in SIGNATURES if path.split(".")[0] == name):
        function = attrgetter(path)(physmark)
        arguments = set(inspect.signature(function).parameters)
        missing += [f"{path}({each})" for each in arguments - described_arguments(function)]
    assert sorted(missing) == []


@pytest.mark.parametrize("name", MEMBERS)
def test_a_class_has_these_members_and_no_others(name, instances):
    assert public(instances[name]) == set(MEMBERS[name].split())


def test_the_statuses_keep_their_numbers():
    numbers = {status.name: status.value for status in physmark.Status}
    assert numbers == {"LEARNING": 0, "WATCHING": 1, "UNVERIFIED": 2, "ALARM": 3, "PARTIAL": 4}


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *SIGNATURES}))
def test_a_signature_is_as_released(name):
    def plain(function):
        parameters = inspect.signature(function).parameters.values()
        return [(each.name, each.kind, each.default) for each in parameters]

    assert plain(attrgetter(name)(physmark)) == plain(eval(f"lambda {SIGNATURES[name]}: None"))


@pytest.mark.parametrize("command", sorted({*COMMANDS, *OPTIONS}))
def test_a_command_has_these_options_and_no_others(command, capsys):
    assert main([command, "--help"]) == 0
    help_text = capsys.readouterr().out
    offered = set(re.findall(r"^  --([a-z-]+)", help_text, re.MULTILINE))
    # An option's help starts on its line, after two spaces, or indented on the next.
    explained = set(
        re.findall(r"^  --([a-z-]+)(?: \S+)*(?:  +|\n {4,})\S", help_text, re.MULTILINE)
    )
    section = page("commands.md").split(f"\n## {command}\n")[1].split("\n## ")[0]
    listed = set(re.findall(r"`--([a-z-]+)`", section))
    assert offered == set(OPTIONS[command].split()) == explained == listed | {"out"}


def test_an_abbreviated_option_is_refused_so_that_a_new_one_breaks_no_script(capsys):
    assert main(["demo", "--see", "1"]) == 2
    assert "unrecognized arguments: --see" in capsys.readouterr().err
