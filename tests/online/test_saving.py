"""What `save` does to links, owners and permissions."""

import errno
import os
import stat
import struct
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from physmark import Guard
from tests.support.programs import run, run_python

SERVICE, OPERATOR, STAFF, OTHERS = 50_001, 50_002, 50_003, 50_004  # accounts, then groups
ACCESS_LIST = "system.posix_acl_access"

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other accounts")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="this relies on Linux")


@pytest.fixture
def guard():
    """One that differs from the guard at `path`."""
    stepped = Guard(1, 1, amplitude=1.0)
    stepped.step(0.0)
    return stepped


@pytest.fixture
def path():
    """A checkpoint in a directory that every account can reach and write, unlike `tmp_path`."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o777)
        Guard(1, 1, amplitude=1.0).save(Path(directory, "state"))
        yield Path(directory, "state")


@contextmanager
def acting_as(user, groups):
    own_group, own_groups = os.getegid(), os.getgroups()
    try:
        os.setgroups(groups)
        os.setegid(user)
        os.seteuid(user)
        yield
    finally:
        os.seteuid(0)
        os.setegid(own_group)
        os.setgroups(own_groups)


def access(path):
    status = path.stat()
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


def set_access(path, owner, group, mode):
    os.chown(path, owner, group)
    path.chmod(mode)


# In a process with an alarm, since a save that never returns cannot be interrupted.
SAVE = """
import signal, sys, physmark
signal.alarm(30)
try:
    physmark.Guard(1, 1, amplitude=1.0).save(sys.argv[1])
except OSError as error:
    print(error.errno)
"""


@pytest.mark.parametrize(
    ("links", "error"),
    [
        ({"link": "missing/../link"}, errno.ENOENT),
        ({"link": "missing/../other", "other": "missing/../link"}, errno.ENOENT),
        ({"link": "missing/../state"}, errno.ENOENT),
        ({"link": "other", "other": "link"}, errno.ELOOP),
        ({"link": "link/state"}, errno.ELOOP),
    ],
)
def test_a_link_that_leads_nowhere_gets_the_systems_error(links, error, tmp_path):
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    assert run_python(SAVE, tmp_path / "link").split() == [str(error)]
    assert {entry.name: os.readlink(entry) for entry in tmp_path.iterdir()} == links


def test_a_chain_of_links_leads_where_load_looks(guard, tmp_path):
    (tmp_path / "far/deep").mkdir(parents=True)
    (tmp_path / "near").symlink_to("far/deep")
    (tmp_path / "far/deep/second").symlink_to("../state")
    (tmp_path / "first").symlink_to("near/second")
    guard.save(tmp_path / "first")
    assert Guard.load(tmp_path / "first").steps == Guard.load(tmp_path / "far/state").steps == 1


@pytest.mark.parametrize("name", ["missing/../state", "state/", "state/.", "missing/"])
def test_a_path_that_load_would_refuse_is_not_saved_to(name, guard, path):
    with pytest.raises((FileNotFoundError, NotADirectoryError)):
        guard.save(f"{path.parent}/{name}")
    assert list(path.parent.iterdir()) == [path]
    assert Guard.load(path).steps == 0


@pytest.mark.parametrize("mode", [0o400, 0o600, 0o640, 0o666])
def test_the_mode_is_kept_whatever_the_umask(mode, guard, path):
    path.chmod(mode)
    usual = os.umask(0o027)
    try:
        guard.save(path)
        guard.save(path.with_name("new"))
    finally:
        os.umask(usual)
    assert (access(path)[2], access(path.with_name("new"))[2]) == (mode, 0o600)


@needs_root
def test_root_leaves_another_account_its_file(guard, path):
    set_access(path, SERVICE, STAFF, 0o600)
    guard.save(path)
    assert access(path) == (SERVICE, STAFF, 0o600)
    with acting_as(SERVICE, []):
        assert Guard.load(path).steps == 1


@needs_root
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((OPERATOR, STAFF, 0o640), (OPERATOR, STAFF, 0o640)),
        ((SERVICE, STAFF, 0o660), (OPERATOR, STAFF, 0o660)),
        ((OPERATOR, OTHERS, 0o640), (OPERATOR, OPERATOR, 0o600)),
        ((SERVICE, OTHERS, 0o664), (OPERATOR, OPERATOR, 0o644)),
        ((0, 0, 0o600), (OPERATOR, OPERATOR, 0o600)),
    ],
)
def test_an_account_keeps_what_it_may_and_opens_the_file_to_nobody(before, after, guard, path):
    set_access(path, *before)
    with acting_as(OPERATOR, [STAFF]):
        guard.save(path)
    assert access(path) == after


@needs_root
@pytest.mark.parametrize("before", [(SERVICE, STAFF, 0o600), (SERVICE, OTHERS, 0o660)])
def test_a_save_that_would_shut_the_owner_out_is_refused(before, guard, path):
    set_access(path, *before)
    with acting_as(OPERATOR, [STAFF]), pytest.raises(PermissionError, match="another account"):
        guard.save(path)
    assert (access(path), Guard.load(path).steps) == (before, 0)
    assert list(path.parent.iterdir()) == [path]


def let_the_service_read(path, name):
    """As `setfacl` with u::rw,u:SERVICE:r,g::-,m::r,o::-."""
    entries = [(0x01, 6, -1), (0x02, 4, SERVICE), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, name, packed)
    except OSError:
        pytest.skip("this file system has no access control lists")
    return packed


@needs_linux
def test_an_access_control_list_is_kept(guard, path):
    expected = let_the_service_read(path, ACCESS_LIST)
    guard.save(path)
    assert os.getxattr(path, ACCESS_LIST) == expected


@needs_linux
def test_a_file_gains_no_access_control_list_from_its_directory(guard, path):
    let_the_service_read(path.parent, "system.posix_acl_default")
    guard.save(path)
    assert ACCESS_LIST not in os.listxattr(path)


# Prints the mode of each temporary file at the moment when it comes to exist.
OPEN_SPY = r"""
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
int spy(const char* path, int flags, mode_t mode) asm("open");
int spy(const char* path, int flags, mode_t mode) {
  const int descriptor = openat(AT_FDCWD, path, flags, mode);
  struct stat status;
  if (strstr(path, ".physmark-") && fstat(descriptor, &status) == 0)
    printf("%o\n", status.st_mode & 0777);
  return descriptor;
}
"""


@needs_linux
def test_a_cpp_spy_sees_the_temporary_file_closed_to_others_from_the_start(path, tmp_path):
    (tmp_path / "spy.cpp").write_text(OPEN_SPY)
    run("c++", "-shared", "-fPIC", "spy.cpp", "-o", "spy.so", cwd=tmp_path)
    path.chmod(0o640)
    printed = run_python("import os; os.umask(0)" + SAVE, path, LD_PRELOAD=tmp_path / "spy.so")
    assert printed.split() == ["600"]
