import copy
import errno
import os
import pickle
import signal
import stat
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physmark import Guard, Learner, Status
from tests.support.programs import run_python
from tests.support.small_loop import MAKERS, B, run_loop, trained
from tests.support.write_checkpoint_fixtures import FIXTURES, current_version, working_rig

VERSIONS = range(1, current_version() + 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state"


@pytest.fixture(params=["amplitude-guard", "learner"])
def saved(request, path):
    """The class of an object that was saved at `path`, and the file's bytes."""
    watermarker = trained(request.param)
    watermarker.save(path)
    return type(watermarker), path.read_bytes()


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def refusal(cls, path, contents):
    path.unlink()
    path.write_bytes(contents)
    with pytest.raises(ValueError, match=path.name) as error:
        cls.load(path)
    return str(error.value).removeprefix(str(path))


def test_the_file_is_as_documented(saved):
    cls, contents = saved
    kind = {Guard: 0, Learner: 1}[cls]
    header = struct.unpack_from("<8sIIQ", contents)
    assert header == (b"PHYSMARK", 4, kind, len(contents) - 28)
    assert contents == sealed(contents[:-4])


@pytest.mark.parametrize("steps", [0, 7, 333, 2001])
@pytest.mark.parametrize("name", MAKERS)
def test_a_seeded_copy_goes_on_exactly_as_the_original(name, steps):
    original = MAKERS[name](seed=4)
    run_loop(original, steps)
    assert_same_future(original, [copy.copy(original), copy.deepcopy(original)])


# A Guard leaves out a refit in progress, so a budget's watermark may change at another step.
@pytest.mark.parametrize("steps", [0, 7, 333, 2001])
@pytest.mark.parametrize("name", ["amplitude-guard", "learner"])
def test_a_seeded_checkpoint_continues_the_watermark(name, steps, path):
    original = MAKERS[name](seed=4)
    run_loop(original, steps)
    original.save(path)
    assert_same_future(original, [type(original).load(path), pickle.loads(pickle.dumps(original))])


def assert_same_future(original, others):
    expected = run_loop(original, 500, seed=1)
    for other in others:
        assert type(other) is type(original)
        assert_array_equal(run_loop(other, 500, seed=1), expected)
        assert other.steps == original.steps


@pytest.mark.parametrize("name", ["amplitude-guard", "budget-guard"])
def test_a_restored_guard_watches_after_one_proof_though_the_plant_moved_on(name, path):
    trained(name).save(path)
    for seed in range(20):
        guard = Guard.load(path)
        run_loop(guard, 300, seed=seed)
        assert (guard.status, guard.uncovered) == (Status.PARTIAL, (2,))


def test_an_alarm_survives_a_restart_until_it_is_acknowledged(path):
    guard = trained("amplitude-guard")
    run_loop(guard, 100, echo=0.0)
    guard.save(path)
    restored = Guard.load(path)
    run_loop(restored, 200)
    assert restored.alarm
    assert restored.attack_start == guard.attack_start
    restored.acknowledge()
    assert not restored.alarm


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300, -1e12])
@pytest.mark.parametrize("steps", [0, 1, 2000])
@pytest.mark.parametrize("name", MAKERS)
def test_an_object_can_be_saved_just_after_a_bad_reading(name, steps, bad, path):
    original = MAKERS[name](seed=2)
    run_loop(original, steps)
    for _ in range(3):
        original.step([0.0, bad, 0.0])
        original.save(path)
        assert type(original).load(path).skipped == original.skipped


class NamedGuard(Guard):
    def __init__(self, names):
        super().__init__(len(names), 1, amplitude=1.0)
        self.tags = names


def test_copies_of_a_subclass_keep_its_attributes():
    guard = NamedGuard(["level", "flow"])
    assert copy.copy(guard).tags is guard.tags
    for other in (copy.deepcopy(guard), pickle.loads(pickle.dumps(guard))):
        assert type(other) is NamedGuard
        assert other.tags == guard.tags
        assert other.tags is not guard.tags


def test_a_cut_file_is_called_cut(saved, path):
    cls, contents = saved
    for size in [*range(40), len(contents) // 2, len(contents) - 4, len(contents) - 1]:
        assert "cut short" in refusal(cls, path, contents[:size])


def test_a_changed_file_is_called_altered(saved, path):
    cls, contents = saved
    for place in [*range(8, 60), *range(60, len(contents), 997), len(contents) - 1]:
        changed = bytearray(contents)
        changed[place] ^= 0x10
        assert "altered" in refusal(cls, path, changed)
    assert "altered" in refusal(cls, path, contents + b"\n")


def test_a_newer_file_is_called_newer(saved, path):
    cls, contents = saved
    newer = sealed(contents[:8] + struct.pack("<I", VERSIONS[-1] + 1) + contents[12:-4])
    assert "from a newer physmark" in refusal(cls, path, newer)


def test_another_kind_of_file_is_called_foreign(saved, path):
    cls, contents = saved
    other = {Guard: Learner, Learner: Guard}[cls]
    assert f"holds a {cls.__name__}, not a {other.__name__}" in refusal(other, path, contents)
    for foreign in (b"time,level\n0,1\n", pickle.dumps(trained("learner")), bytes(100)):
        assert "foreign" in refusal(cls, path, foreign)


def test_a_huge_foreign_file_is_refused_unread(path):
    path.touch()
    os.truncate(path, 2**40)  # sparse
    with pytest.raises(ValueError, match="foreign"):
        Guard.load(path)
    path.unlink()


def test_a_wrong_path_gets_the_usual_error(tmp_path):
    guard = MAKERS["amplitude-guard"]()
    with pytest.raises(FileNotFoundError, match="absent"):
        Guard.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        guard.save(tmp_path / "absent" / "state")
    for action in (guard.save, Guard.load):
        with pytest.raises(IsADirectoryError):
            action(tmp_path)
        with pytest.raises(ValueError, match="null character"):
            action(f"{tmp_path}/state\0")
        with pytest.raises(TypeError, match="path"):
            action(3)
    assert list(tmp_path.iterdir()) == []


def test_save_follows_a_link_and_keeps_permissions(tmp_path):
    target, link = tmp_path / ("é" * 120), tmp_path / "link"
    link.symlink_to(target.name)
    MAKERS["learner"]().save(link)
    target.chmod(0o600)
    trained("learner").save(str(link))
    assert link.is_symlink()
    assert Learner.load(target).steps == 2000
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert set(tmp_path.iterdir()) == {target, link}


def test_save_does_not_replace_a_pipe(path):
    os.mkfifo(path)
    with pytest.raises(OSError, match=path.name):
        MAKERS["learner"]().save(path)
    assert path.is_fifo()


# A limit on file size stops the write part-way: with an error, as a full disk does, or with a
# signal that ends the process there and then, as a kill does.
SAVE_WITHOUT_ROOM = """
import resource, signal, sys, physmark
guard = physmark.Guard(8, 8, amplitude=1.0)
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    guard.save(sys.argv[1])
except OSError as error:
    print(error.errno)
"""


def test_a_full_disk_leaves_the_old_file_and_no_other(saved, path):
    assert int(run_python(SAVE_WITHOUT_ROOM, path, "SIG_IGN")) == errno.EFBIG
    assert path.read_bytes() == saved[1]
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_during_save_leaves_the_old_file(saved, path):
    run_python(SAVE_WITHOUT_ROOM, path, "SIG_DFL", exit_codes=[-signal.SIGXFSZ])
    assert [part.stat().st_size for part in path.parent.glob(".physmark-*.tmp")] == [1000]
    assert path.read_bytes() == saved[1]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", ["amplitude-guard", "budget-guard"])
def test_a_guard_file_of_every_version_still_guards(name, version):
    guard = Guard.load(FIXTURES / f"version-{version}" / name)
    assert guard.steps == 2000
    if version < 4:
        settings = guard.hold, guard.false_alarm_period, guard.required, guard.patience
        assert settings == (1, 1e6, (), np.inf)
    run_loop(guard, 300)
    assert guard.status == (Status.WATCHING if version < 4 else Status.PARTIAL)
    run_loop(guard, 100, echo=0.0)
    assert guard.alarm


@pytest.mark.parametrize("version", VERSIONS)
def test_an_alarm_in_a_file_of_every_version_is_still_raised(version):
    assert Guard.load(FIXTURES / f"version-{version}" / "alarmed-guard").alarm


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_released_guard_keeps_its_pause_limits_names_and_target(version):
    guard = Guard.load(FIXTURES / f"version-{version}" / "working-guard")
    assert (guard.paused, guard.names, guard.n_setpoints) == ((1,), ("flow",), 1)
    assert (guard.limits[1].tolist(), guard.target_delay.tolist()) == ([5, 5], [200])
    assert working_rig(guard).run(3000)[50:].count(Status.WATCHING) > 2900
    assert guard.watermark_rms[0] < 0.5


@pytest.mark.parametrize("version", VERSIONS)
def test_a_learner_file_of_every_version_still_knows_its_plant(version):
    learner = Learner.load(FIXTURES / f"version-{version}" / "learner")
    assert learner.steps == 2000
    run_loop(learner, 50)
    # The standard error of an entry is below 0.07.
    assert_allclose(learner.markov[:2], [B, 0.5 * B], atol=0.25)
