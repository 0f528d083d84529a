"""What a release pickled opens whole, and a new pickle names no private module."""

import dataclasses
import enum
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import physmark
from physmark import Channel, Guard, Learner, Reason, Status
from tests.support import stored_objects as stored

# The expected values in a file were computed by the release that wrote it.
RELEASES = [path.stem for path in sorted(stored.FOLDER.glob("*.pickle")) if path.stem >= "0.3"]


def opened(release):
    return pickle.loads((stored.FOLDER / f"{release}.pickle").read_bytes())


def modules_named_by(objects):
    modules = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(objects))).load()
    return {module for module in modules if module.startswith("physmark")}


def test_a_new_pickle_names_only_the_package():
    classes = [each for each in vars(physmark).values() if isinstance(each, type)]
    assert modules_named_by([classes, stored.stored_objects()]) == {"physmark"}


def test_every_class_that_a_result_hands_out_is_exported():
    def classes_in(thing):
        if isinstance(thing, dict | list | tuple):
            members = thing.values() if isinstance(thing, dict) else thing
        else:
            members = [v for k, v in getattr(thing, "__dict__", {}).items() if k[0] != "_"]
        ours = type(thing).__module__.startswith("physmark")
        inner = [] if isinstance(thing, enum.Enum) else map(classes_in, members)
        return set().union({type(thing).__name__} if ours else (), *inner)

    objects, _ = opened(RELEASES[-1])
    assert {"Alarm", "Channel", "Trace"} < classes_in(objects) <= set(physmark.__all__)


def test_the_guard_and_learner_of_the_first_release_open():
    guard, learner, status = opened("0.1.0")
    assert (type(guard), type(learner)) == (Guard, Learner)
    assert (guard.steps, learner.steps, status) == (7, 7, Status.LEARNING)


def test_the_runs_of_the_second_release_keep_their_records_and_watermarkers():
    objects, expected = opened("0.2.0")
    for name, (run, tester) in objects["runs"].items():
        then = expected["runs"][name]
        assert (run.mean_cost(), run.spend()) == pytest.approx((then["cost"], then["spend"]))
        assert (run.alarm_step, len(run.to_pandas())) == (then["alarm_step"], 300)
        assert run.plot() is not None
        assert_allclose(tester.step([0.3, -0.2]), then["watermark"], err_msg=name)
        with pytest.raises(ValueError, match="kept only its record"):
            physmark.simulate(run, tester, 1)
    assert objects["study"].detection_rate().y.tolist() == expected["detection_rate"]
    assert "delay" in repr(objects["study"]).lower()
    channels = [list(dataclasses.astuple(channel)[:4]) for channel in objects["channels"]]
    assert channels == expected["channels"]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_run_keeps_its_record_and_goes_on_as_it_would_have(release):
    objects, expected = opened(release)
    for name, (run, tester) in objects["runs"].items():
        then = expected["runs"][name]
        assert run.mean_cost() == pytest.approx(then["cost"]), name
        assert run.readings[-1].tolist() == then["readings"], name
        assert len(run.to_pandas()) == getattr(tester, "watermarker", tester).steps == stored.STEPS
        more = physmark.simulate(run, tester, 20, attack=run.attack)
        assert more.step[0] == stored.STEPS
        if isinstance(tester, Guard):  # which goes on as after a restart
            assert_allclose(more.seen[0], then["next_seen"][0], err_msg=name)
        else:
            assert_allclose(more.seen, then["next_seen"], atol=1e-6, err_msg=name)
            assert_allclose(more.statistic, then["next_statistic"], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("release", RELEASES)
def test_the_records_in_a_stored_trace_are_whole(release):
    objects, expected = opened(release)
    _, level = objects["runs"]["guard"][0].trace[1]
    assert type(level) is Channel
    assert (level.status, level.reason) == (Status.LEARNING, Reason.TOO_FEW_READINGS)
    assert (level.name, level.blind_limit) == ("level", np.inf)
    assert dataclasses.replace(level) == level
    check = dataclasses.asdict(objects["runs"]["learner"][0].trace[stored.STEPS])
    assert_equal({key: check[key] for key in expected["check"]}, expected["check"])


@pytest.mark.parametrize("release", RELEASES)
def test_stored_studies_and_reports_give_their_figures(release):
    objects, expected = opened(release)
    study = objects["sweep"][0]
    assert tuple(objects["estimate"]) == expected["spend"] == pytest.approx(tuple(study.spend))
    assert objects["curve"].y.tolist() == expected["detection_rate"]
    assert study.detection_rate().y.tolist() == expected["detection_rate"]
    assert len(objects["sweep"].delay_against_cost().x) == 2
    assert objects["attacks"] == stored.attacks()
    assert_allclose(objects["design"].covariance, physmark.design(stored.plant(), 1).covariance)
    assert objects["reason"] is Reason.PAUSED

    report = objects["report"]
    assert {key: report.to_dict()[key] for key in expected["report"]} == expected["report"]
    assert str(report.rows) in str(report).replace(",", "")
    assert report.plot()


@pytest.mark.parametrize("release", [release for release in RELEASES if release >= "0.4"])
def test_a_stored_recorder_keeps_its_ring_and_goes_on(release):
    objects, expected = opened(release)
    recorder, then = objects["recorder"], expected["recorded"]
    assert_equal(recorder.to_pandas()[list(then)].to_dict("list"), then)
    recorder.step([0.5])
    assert (recorder.guard.steps, len(recorder.to_pandas())) == (stored.STEPS + 1, 100)
