"""The commands `physmark simulate` and `physmark paper`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, linalg, sparse

from physmark import Plant, design
from physmark._cli import model_study
from physmark._cli.main import main
from physmark._cli.simulate.model_file import read_model
from physmark._cli.simulate.scaling import scaled_system
from testbed.sampled_plants import many_modes

PLANT = Plant.random(4, 3, 2, seed=1, radius=0.7)
MODEL = {"A": PLANT.A, "B": PLANT.B, "C": PLANT.C}
PUBLISHED = Path(__file__).parents[3] / "shared" / "models"


def as_json(model):
    return json.dumps(model, default=np.ndarray.tolist)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(model_study, "_DETECTION_RUNS", 50)

    def command(*words):
        code = main([*map(str, words), "--out", str(tmp_path / "out")])
        return code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.npz", lambda path: np.savez(path, **MODEL, D=np.zeros((3, 2)), notes=None)),
        ("lower.npz", lambda path: np.savez_compressed(path, a=PLANT.A, b=PLANT.B, c=PLANT.C)),
        (
            "sparse.MAT",
            lambda path: io.savemat(path, MODEL | {"A": sparse.csc_array(PLANT.A)}, False),
        ),
        ("struct.mat", lambda path: io.savemat(path, {"sys": MODEL | {"E": [], "Ts": -1}, "n": 4})),
        ("marked.json", lambda path: path.write_text(as_json(MODEL | {"Q": None}), "utf-8-sig")),
        ("nested.json", lambda path: path.write_text(as_json({"plant": MODEL}), "utf-16")),
    ],
)
def test_a_model_is_read_as_people_save_it(tmp_path, name, save):
    save(tmp_path / name)
    model = read_model(tmp_path / name)
    for actual, expected in zip(model, MODEL.values(), strict=False):
        assert_array_equal(actual, expected)
    assert model.Q is model.R is None


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("model.npz", None, [], "No such file"),
        ("model.txt", "1 2 3", [], ".npz, .mat or .json"),
        ("model.npz", "", [], "empty"),
        ("model.npz", "PK\3\4 cut short", [], "damaged"),
        ("model.mat", "# Created by Octave", [], "-v7"),
        ("model.json", '{"A": [1,', [], "not valid JSON"),
        ("model.json", "[" * 100_000, [], "not JSON"),
        ("model.json", '{"A": 0.5, "gain": 1}', [], r"no B or C \(it holds A, gain\)"),
        ("model.json", '{"A": NaN, "B": 1, "C": 1}', [], "A has a NaN"),
        ("model.json", '{"A": "x", "B": 1, "C": 1}', [], "A .* real numbers"),
        ("model.json", '{"A": 0.5, "B": 1, "C": 1, "D": 1}', [], "D .* must be zero"),
        ("model.json", '{"A": 0.5, "B": 0, "C": 1}', [], "No input"),
        ("model.json", '{"A": 0.5, "B": 1e200, "C": 1}', [], "overflow"),
        ("model.json", '{"A": -3, "B": 1, "C": 1, "dt": 0}', [], "needs --dt"),
        ("model.json", as_json(MODEL), ["--budget", "0%"], "--budget"),
        ("model.json", as_json(MODEL), ["--dt", "-1"], "--dt"),
        ("model.json", as_json(MODEL), ["--beta", "1"], "beta"),
        ("model.json", as_json(MODEL), ["--order", "0"], "order"),
        ("model.json", as_json(MODEL), ["--order", "3", "--lags", "5"], "twice the order"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_gets_one_line(run, tmp_path, name, content, options, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    code, _, error = run("simulate", tmp_path / name, *options)
    assert (code, error.count("\n")) == (2, 1)
    assert re.search(message, error)


def test_the_option_names_the_matrices(run, tmp_path):
    np.savez(tmp_path / "model.npz", Ad=0.5, Bd=0, Cd=1)
    assert "it holds Ad, Bd, Cd" in run("simulate", tmp_path / "model.npz")[2]
    assert "No input" in run("simulate", tmp_path / "model.npz", "--matrices", "Ad,Bd,Cd")[2]


def test_a_pickle_in_a_model_is_refused(tmp_path):
    np.savez(tmp_path / "model.npz", **MODEL | {"A": np.array([{}])})
    with pytest.raises(ValueError, match="unsafe"):
        read_model(tmp_path / "model.npz")


@pytest.mark.parametrize("radius", [0.7, 1.1])
@pytest.mark.parametrize("given", ["", "Q", "R", "QR"])
def test_the_models_units_do_not_matter(radius, given):
    def detection_per_cost(x, y, u):
        A = x[:, None] * PLANT.A * radius / 0.7 / x
        Q, R = (np.diag(unit**2) if name in given else None for name, unit in [("Q", x), ("R", y)])
        best = design(
            scaled_system(A, x[:, None] * PLANT.B / u, y[:, None] * PLANT.C / x, Q, R, 1).system, 1
        )
        assert_allclose(np.diag(best.noise_covariance), 1, rtol=0.05)
        return linalg.eigvalsh(best.detection_matrix, best.cost_matrix)

    odd_units = np.array([1e-6, 1e5, 1, 30]), np.array([1e7, 1e-4, 1]), np.array([1e-8, 1e3])
    assert_allclose(
        detection_per_cost(*odd_units), detection_per_cost(*map(np.ones_like, odd_units)), rtol=1e-4
    )


def test_an_unstable_model_is_controlled_learned_and_guarded(run, tmp_path):
    path = tmp_path / "cart $1_$.json"
    path.write_text('{"A": [[0.5, 1], [0, -4]], "B": [[0, 1], [1, 0.2]], "C": [1, 0]}')
    code, report, _ = run("simulate", path, "--dt", 0.3, "--budget", "20%", "--steps", 30_000)
    assert code == 0
    assert "LQG" in report
    assert "came close" in report
    paid = [float(ratio) for ratio in re.findall(r"([\d.]+) times the budget", report)]
    assert_allclose([paid[0], paid[2], paid[3]], 1, rtol=0.2)
    known, learned = map(float, re.findall(r"Detection rate +([\d.]+)%", report))
    assert learned == pytest.approx(known, rel=0.2)
    assert known > 10
    assert re.search(r"Delay +\d+ steps", report)
    assert (tmp_path / "out" / "cart $1_$.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_says_when_the_learner_and_the_guard_fail(run, tmp_path):
    delay = np.eye(30, k=-1)  # too weak for so short a run
    np.savez(tmp_path / "model.npz", A=delay, B=np.eye(30)[0], C=np.eye(30)[-1])
    code, report, _ = run("simulate", tmp_path / "model.npz", "--order", 2, "--steps", 3000)
    assert code == 0
    assert "The learner did badly" in report
    assert re.search(r"Its own check +failed", report)
    assert "no protection" in report
    assert "--hold auto" in report
    assert re.search(r"Sensor 0 +not covered", report)


@pytest.mark.slow
def test_the_defaults_suit_a_slow_model_and_the_papers_fit_is_told_why_it_does_not(run, tmp_path):
    np.savez(tmp_path / "model.npz", A=[[0, 1], [-1, -0.2]], B=[0, 1], C=[1, 0])
    command = "simulate", tmp_path / "model.npz", "--dt", 0.1
    report = run(*command)[1]
    assert "2,048 lags" in report
    assert re.search(r"Its own check +passed", report)
    assert "came close" in report

    report = run(*command, "--lags", "paper", "--steps", 100_000)[1]
    assert "order 2, the paper's fit, 100,000 steps" in report
    assert "set lags" in " ".join(report.split())


@pytest.mark.slow
def test_the_order_rises_for_a_model_with_many_modes(run, tmp_path):
    A, B, C = many_modes(10, lifetime=30)
    np.savez(tmp_path / "model.npz", A=A, B=B, C=C)
    report = run("simulate", tmp_path / "model.npz", "--budget", "50%")[1]
    assert int(re.search(r"Learner, order (\d+)", report)[1]) >= 20
    assert re.search(r"Its own check +passed", report)


def test_an_amplitude_is_in_the_models_own_units_and_a_hold_is_chosen(run, tmp_path):
    def guard_report(unit):
        model = {"A": 0.995, "B": 0.005 * unit, "C": 1, "Q": 1e-6, "R": 0.01}
        np.savez(tmp_path / "model.npz", **model)
        options = "--amplitude", 2 / unit, "--hold", "auto", "--steps", 15_000
        code, report, _ = run("simulate", *options, tmp_path / "model.npz")
        assert code == 0
        assert re.search(rf"Watermark size +{2 / unit:.3g} ", report)
        report = re.sub("(Watermark size|Actuator travel).*", "", report)
        return report.split("Guard (")[1].split("Ranges")[0]

    report = guard_report(1)
    assert re.search(r"Hold +\d+ steps, which the guard chose", report)
    assert re.search(r"Delay +\d+ steps", report)
    assert guard_report(1024) == report


def test_a_target_delay_is_met_and_the_disturbance_is_reported(run, tmp_path):
    np.savez(tmp_path / "model.npz", A=0.8, B=0.2, C=1, Q=0.0036, R=0.01)

    def figures(*options):
        words = "--amplitude", 0.8, "--steps", 20_000, *options
        code, report, _ = run("simulate", tmp_path / "model.npz", *words)
        assert code == 0
        names = "Added variance", "Watermark size", "Actuator travel"
        return report, [float(re.search(rf"{name} +([\d.]+)", report)[1]) for name in names]

    def added_percent(size):  # the reading's own variance is 0.02
        return 100 * (0.2 * size) ** 2 / (1 - 0.8**2) / 0.02

    # Random signs change on half the steps. The standard errors are under 3%.
    assert figures()[1] == pytest.approx([added_percent(0.8), 0.8, 0.8], rel=0.1)
    report, (added, size, travel) = figures("--target-delay", 300)
    assert added == pytest.approx(added_percent(size), rel=0.15)
    assert travel < size < 0.25
    assert int(re.search(r"Target +(\d+) of 200", report)[1]) >= 180  # 192 are expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--amplitude 1 --budget 1", "not both"),
        ("--target-delay 100", "needs --amplitude"),
        ("--amplitude 1 --target-delay 0", "target_delay holds 0"),
        ("--amplitude 1,2,3", "amplitude has shape"),
        ("--amplitude -1", "amplitude holds -1"),
        ("--hold 0", "hold is 0"),
    ],
)
def test_a_bad_amplitude_or_hold_is_named(run, tmp_path, options, message):
    np.savez(tmp_path / "model.npz", **MODEL)
    code, _, error = run("simulate", tmp_path / "model.npz", *options.split())
    assert code == 2
    assert message in error


def test_the_report_says_which_sensors_the_watermark_reaches(run, tmp_path):
    # Three separate lags: the input drives the first fully, the second half as hard, the last not.
    model = {"A": 0.5 * np.eye(3), "B": [1, 0.5, 0], "C": np.eye(3), "Q": 1, "R": 0.1}
    np.savez(tmp_path / "model.npz", **model)
    code, report, _ = run("simulate", tmp_path / "model.npz", "--budget", "30%", "--steps", 20_000)
    assert code == 0
    assert "2 of 3 covered" in report
    assert re.search(r"Sensor 2 +not covered: it has shown no echo", report)
    delays = dict(re.findall(r"Sensor (\d) +covered; expected delay (\d+) steps", report))
    # Half the echo gives a quarter of the evidence a step; the margin is a factor of two.
    assert 2 < int(delays["1"]) / int(delays["0"]) < 8


@pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="the published models are not beside the project"
)
def test_a_published_model_is_learned(run):
    code, report, _ = run("simulate", PUBLISHED / "jet_engine.npz", "--dt", 0.02)
    assert code == 0
    assert float(re.search(r"Efficiency +([\d.]+)", report)[1]) > 0.8


def test_the_paper_has_its_figures_and_the_learner_matches_the_known_plant(run, tmp_path):
    code, report, progress = run("paper", "--steps", 20_000, "--runs", 30)
    assert code == 0
    assert "Experiments" in progress
    assert len(list((tmp_path / "out").glob("figure-*.png"))) == 8

    def small_plant(row):  # after the paper's column and the matched plant's
        return float(re.search(rf"{row} +\S+ +\S+ +(\S+)", report)[1])

    best = design(Plant.random(2, 2, 2, seed=0), 10)
    expected = 2 * np.sum(best.covariance * best.detection_matrix)  # the mean of g under a replay
    assert small_plant("Mean g, healthy") == pytest.approx(0, abs=0.2)
    assert small_plant("Mean g, replay, known") == pytest.approx(expected, rel=0.3)
    assert small_plant("Mean g, replay, learned") == pytest.approx(expected, rel=0.3)
