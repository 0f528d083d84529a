import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from scipy import stats

from physmark import (
    Bias,
    ChiSquared,
    Cusum,
    Detector,
    Guard,
    Learner,
    Plant,
    Replay,
    Twin,
    close_loop,
    compare,
    monte_carlo,
)
from tests.test_pickles import modules_named_by

MEMORYLESS = Plant(0, 1, 1, 1, 1)
PLANTS = {
    "open": Plant.random(3, 2, 1, seed=1, radius=0.7),
    "loop": close_loop(Plant(1.1, 1, 1, 1, 1)),
}
KNOWN = {"paper": partial(Detector, budget=10), "χ²": partial(ChiSquared, budget=10)}
LEARNING = {
    "guard": lambda it: Guard(it.n_outputs, 1, amplitude=2, hold=1, false_alarm_period=1e6),
    "learner": lambda it: Learner.paper(it.n_outputs, 1, order=2, budget=10, refit_every=100),
}
ATTACKS = {"replay": Replay(100), "bias": lambda plant: Bias(100, [3] * plant.n_outputs)}
SETTINGS = {"fails_after": np.inf, "size": 1.0, "steps": 0}


class Signs:
    """A user's watermarker that reads a global variable, and counts its steps there."""

    n_outputs = n_inputs = 1

    def __init__(self, plant):
        self.rng, self.sign, self.statistic = np.random.default_rng(), 0.0, 0.0

    def step(self, y):
        SETTINGS["steps"] += 1
        if SETTINGS["steps"] > SETTINGS["fails_after"]:
            raise RuntimeError("The power failed")
        self.statistic, self.sign = -self.sign * y[0], self.rng.choice([-1, 1])
        return [SETTINGS["size"] * self.sign]


def study(plants=PLANTS, watermarkers=KNOWN, attacks=ATTACKS, steps=200, **options):
    defaults = {"runs": 10, "seed": 1, "progress": False}
    return compare(plants, watermarkers, attacks, steps, **defaults | options)


def assert_same(actual, expected):
    assert actual.to_pandas().equals(expected.to_pandas())
    for names, result in expected.items():
        assert_array_equal(actual[names].attacked, result.attacked)
        assert actual[names].suspect_channels == result.suspect_channels
        assert actual[names].own_false_alarm_rate == result.own_false_alarm_rate


def files(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("*.npz")}


def test_each_row_is_what_monte_carlo_gives_on_the_same_noise():
    table = (comparison := study()).to_pandas().set_index(["plant", "watermarker", "attack"])
    assert (
        list(table.index)
        == list(comparison)
        == [(p, w, a) for p in PLANTS for w in KNOWN for a in ATTACKS]
    )
    for (plant, test, attack), result in comparison.items():
        system, row = PLANTS[plant], table.loc[plant, test, attack]
        options = {"attack": result.attack, "runs": 10, "seed": 1, "progress": False}
        alone = monte_carlo(system, KNOWN[test](system), 200, **options)
        assert_array_equal(result.attacked, alone.attacked)
        for name in ("delay", "mean_delay", "false_alarm_period", "spend"):
            assert tuple(row[[name, f"{name}_low", f"{name}_high"]]) == getattr(alone, name)
        assert row["detection_rate"] == np.mean(alone.attacked[:, 100:] > alone.threshold)
        assert row["false_alarm_rate"] == np.mean(alone.healthy > alone.threshold)


def test_training_lets_a_guard_catch_what_it_would_miss():
    new, trained = (study(watermarkers=LEARNING, steps=700, train=n) for n in (0, 5000))
    assert (
        new["open", "guard", "replay"].delay.value > trained["open", "guard", "replay"].delay.high
    )
    assert trained.to_pandas().query("attack == 'replay'")["caught"].min() == 1
    assert_same(study(watermarkers=LEARNING, steps=700, train=5000, workers=3), trained)


def test_a_false_alarm_in_training_does_not_spoil_the_runs():
    nervous = {"guard": lambda it: Guard(1, 1, amplitude=2, hold=1, false_alarm_period=300)}
    result = study({"p": MEMORYLESS}, nervous, {"a": Twin(0)}, train=20_000, warmup=0)
    assert np.isfinite(result["p", "guard", "a"].false_alarm_period.low)
    assert result["p", "guard", "a"].false_alarm_rate().y[0] == 0


@pytest.mark.slow
def test_other_processes_give_the_same_numbers():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        shared = study(watermarkers=LEARNING, train=2000, executor=executor)
    assert_same(shared, study(watermarkers=LEARNING, train=2000))


def test_a_false_alarm_period_holds_every_test_to_that_period():
    tests = {"χ²": KNOWN["χ²"], "guard": LEARNING["guard"]}
    options = {"runs": 200, "train": 2000, "false_alarm_period": 100}
    comparison = study({"p": MEMORYLESS}, tests, {"twin": Twin(100)}, **options)
    table = comparison.to_pandas()
    assert list(table["false_alarm_period"]) == pytest.approx([100, 100], rel=0.05)
    # Independent steps wait 1/rate for an alarm. 170 alarms give the rate to 30%, in four errors.
    assert stats.chi2.sf(table["threshold"][0], 1) == pytest.approx(0.01, rel=0.3)
    assert comparison["p", "guard", "twin"].own_false_alarm_rate.value == 0


def test_at_a_period_a_false_alarm_under_way_is_no_detection():
    slow_sum = {"sum": lambda plant: Cusum(ChiSquared(plant, 0), drift=1.01)}
    options = {"runs": 100, "false_alarm_period": 200}
    (result,) = study({"p": MEMORYLESS}, slow_sum, {"a": Bias(150, 0)}, 400, **options).values()
    assert result.false_alarm_rate().y[149] > 0.2
    quiet = result.attacked[result.attacked[:, 149] <= result.threshold, 150:] > result.threshold
    delays = np.where(quiet.any(axis=1), quiet.argmax(axis=1) + 1, np.inf)
    assert result.delay.value == np.median(delays)


def test_a_finished_study_is_read_back_without_a_seed(tmp_path):
    options = {"watermarkers": KNOWN | LEARNING, "train": 2000, "seed": None, "steps": 300}
    first = study(folder=tmp_path / "new" / "study", **options)
    written = files(tmp_path / "new" / "study")
    assert len(written) == 16
    assert_same(study(folder=str(tmp_path / "new" / "study"), **options), first)
    assert files(tmp_path / "new" / "study") == written
    assert any(first["open", "guard", "replay"].suspect_channels)


@pytest.mark.parametrize(
    "change",
    [
        {"watermarkers": {"paper": partial(Detector, budget=11)}},
        {"watermarkers": {"paper": partial(Detector, budget=10, window=2)}},
        {"plants": {"p": Plant(0, 1, 1, 1, 2)}},
        {"attacks": {"a": Replay(100, 50)}},
        {"seed": 2},
        {"runs": 11},
        {"steps": 150},
        {"warmup": 5},
        {"cost": np.diag([1, 2])},
        {"false_alarm_rate": 0.2},
    ],
    ids=str,
)
def test_a_changed_study_never_gets_the_old_numbers(change, tmp_path):
    base = {"plants": {"p": MEMORYLESS}, "watermarkers": {"paper": KNOWN["paper"]}}
    base["attacks"] = {"a": Replay(100)}
    old = study(**base, folder=tmp_path)
    new = study(**base | change, folder=tmp_path)
    assert_same(new, study(**base | change))
    assert not new.to_pandas().equals(old.to_pandas())
    assert len(files(tmp_path)) == 2


def test_a_study_that_was_cut_off_goes_on_and_notices_a_changed_global(tmp_path, monkeypatch):
    def run(**options):
        SETTINGS["steps"] = 0
        attacks = {"twin": Twin(5), "bias": Bias(5, 1)}
        return study({"p": MEMORYLESS}, {"mine": Signs}, attacks, 10, warmup=0, **options)

    whole, cell = run(), 10 * 2 * 10
    with monkeypatch.context() as patch:
        patch.setitem(SETTINGS, "fails_after", 1.5 * cell)
        with pytest.raises(RuntimeError, match=r"power failed.*watermarker 'mine', attack 'bias'"):
            run(folder=tmp_path)
    assert len(files(tmp_path)) == 1
    assert_same(run(folder=tmp_path), whole)
    assert SETTINGS["steps"] == cell + 2 * 20  # the second cell, and one run of each as a check
    monkeypatch.setitem(SETTINGS, "size", 2.0)
    assert_same(run(folder=tmp_path), run())


def test_a_change_of_code_that_only_training_reaches_is_noticed(tmp_path):
    def run(size):
        source = (
            f"def late(): return {size}\n"
            "def step(self, y): self.k += 1; return [late() if self.k > 500 else 0]"
        )
        exec(source, scope := {"__name__": "notebook"})
        members = {"n_outputs": 1, "n_inputs": 1, "statistic": 0, "k": 0, "step": scope["step"]}
        late = {"late": lambda plant: type("Late", (), members)()}
        parts = {"p": MEMORYLESS}, late, {"a": Twin(5)}
        return study(*parts, 10, runs=2, train=500, folder=tmp_path)["p", "late", "a"].spend.value

    assert [run(1), run(3)] == pytest.approx([2, 18])


def test_a_damaged_cell_is_run_again(tmp_path):
    first = study(folder=tmp_path)
    cut, altered, *_ = tmp_path.glob("*.npz")
    cut.write_bytes(cut.read_bytes()[:1000])
    altered.write_bytes(altered.read_bytes()[:5000] + bytes(8) + altered.read_bytes()[5008:])
    assert_same(study(folder=tmp_path), first)


@pytest.mark.slow
def test_another_process_finds_the_cells(tmp_path):
    program = """
import physmark
class Hold:
    start, names = 5, {"a", "b", "c"}
    def forge(self, k, readings): return readings[4] * (k in {"x", "y", 7})
guard = lambda plant: physmark.Guard(1, 1, amplitude=1)
attacks = {"hold": Hold(), "twin": physmark.Twin(5)}
physmark.compare({1: physmark.Plant(0, 1, 1, 1, 1)}, {2: guard}, attacks, 9, runs=2, folder=".")
"""
    seen = []
    for _ in range(2):
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
        seen.append(files(tmp_path))
    assert seen[0] == seen[1]
    assert len(seen[0]) == 2


def test_the_plot_and_the_tables_show_the_figures_and_keep_names_as_text():
    awkward = "_<b>$\\bad{$"
    tests = {awkward: KNOWN["paper"], "new": LEARNING["guard"]}
    comparison = study({awkward: MEMORYLESS}, tests, {awkward: Twin(5)}, 40, warmup=0)
    (ax,) = comparison.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == list(tests)
    assert ax.get_title() == ax.get_yticklabels()[0].get_text() == awkward
    assert ax.get_xlabel() == "Median delay, steps"
    delay = comparison[awkward, awkward, awkward].delay
    assert ax.lines[0].get_xdata() == [delay.value]
    assert ax.lines[3].get_xdata() == [ax.get_xlim()[1]]  # the guard has not learned, and misses
    pyplot.close(ax.figure)

    figure = f"{delay.value:g} ({delay.low:g} to {delay.high:g})"
    assert figure in repr(comparison)
    assert f"<td>_&lt;b&gt;$\\bad{{$</td><td>{figure}</td>" in comparison._repr_html_()
    assert modules_named_by(comparison) == {"physmark"}
    assert_same(pickle.loads(pickle.dumps(comparison)), comparison)


def test_the_progress_bar_counts_every_run(capsys):
    study(progress=True)
    assert "/80" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"plants": [MEMORYLESS]}, TypeError, "plants is a list, but must be a dict"),
        ({"attacks": {}}, ValueError, "attacks is empty"),
        ({"watermarkers": {"d": Detector(MEMORYLESS, 1)}}, TypeError, "'d' .* must be a function"),
        ({"plants": {"hot": Plant(2, 1, 1, 1, 1)}}, ValueError, "must be stable.*plant 'hot'"),
        ({"attacks": {"b": Bias(5, [1, 2])}}, ValueError, "2 entries.*plant 'loop', attack 'b'"),
        ({"false_alarm_period": 1e6}, ValueError, "can measure at most 200"),
        ({"false_alarm_period": 50, "false_alarm_rate": 0.1}, ValueError, "Both"),
        ({"runs": 10**6}, ValueError, "limit is 4 GB"),
        ({"train": -1}, ValueError, "train"),
        ({"folder": __file__}, ValueError, "is a file"),
    ],
)
def test_a_bad_argument_is_named_before_any_run(options, error, message):
    with pytest.raises(error, match=message):
        study(**options)
