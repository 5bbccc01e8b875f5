import errno
import os
import stat
import sys
from pathlib import Path

import pytest

from cfma._util import atomic_write, check_distinct, check_writable

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and links")


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").write_text("old")
    return tmp_path / "in"


def write(path):
    with atomic_write(path) as file:
        file.write(b"new")


@posix
@pytest.mark.parametrize("name", ["in", "./in", "here/in", "new/../in", "soft", "hard"])
def test_no_spelling_hides_an_input(source, name):
    Path("here").symlink_to(".")
    Path("soft").symlink_to("in")
    Path("hard").hardlink_to("in")
    with source.open() as opened:
        for given in (source, "soft", opened.fileno()):
            with pytest.raises(ValueError, match=r"both an input.* and an output"):
                check_distinct(["other", name], ["missing", None, given])


@posix
def test_two_outputs_must_be_two_files():
    Path("dangling").symlink_to("a.png")
    for second in ("./a.png", "A.PNG", "dangling"):
        with pytest.raises(ValueError, match="must differ"):
            check_distinct(["a.png", second])
    check_distinct(["a.png", "b.png", None, os.devnull, os.devnull], ["in", os.devnull])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_permissions_and_its_link(source, mode):
    source.chmod(mode)
    os.utime(source, (0, 0))
    Path("soft").symlink_to("in")
    write("soft")
    assert (source.read_text(), stat.S_IMODE(source.stat().st_mode)) == ("new", mode)
    assert source.stat().st_mtime > 0
    assert Path("soft").is_symlink()


@posix
def test_owner_and_write_protection_are_respected(source):
    if os.geteuid() == 0:
        os.chown(source, 12, 34)
        write(source)
        assert (source.stat().st_uid, source.stat().st_gid) == (12, 34)
    else:
        source.chmod(0o444)
        with pytest.raises(PermissionError):
            write(source)
        assert source.read_text() == "old"


def test_a_failed_write_leaves_the_old_file_and_no_draft(source):
    with pytest.raises(ZeroDivisionError), atomic_write(source) as file:
        file.write(bytes(1 // 0))
    assert [path.read_text() for path in source.parent.iterdir()] == ["old"]


@posix
@pytest.mark.parametrize("name", [".", "missing/a", "in/a", "loop", "x" * 300])
def test_a_name_that_cannot_be_written_is_in_the_error(name):
    Path("loop").symlink_to("loop")
    for attempt in (check_writable, write):
        with pytest.raises(OSError) as caught:
            attempt(name)
        assert str(caught.value.filename) == name


def test_a_long_name_in_any_script_can_be_written():
    write("結" * 80)
    assert Path("結" * 80).read_text() == "new"


def test_a_log_that_standard_output_adds_to_is_not_replaced(source):
    saved = os.dup(1)
    with source.open("a") as log:
        os.dup2(log.fileno(), 1)
        try:
            with pytest.raises(ValueError, match="standard output"):
                check_distinct(["in"])
        finally:
            os.dup2(saved, 1)
            os.close(saved)


@pytest.mark.parametrize(("code", "failures"), [(errno.ENOSPC, 9), (errno.EIO, 1)])
def test_data_that_the_disk_lost_replaces_nothing(source, code, failures, monkeypatch):
    errors = [OSError(code, "lost")] * failures

    def fsync(_):
        if errors:
            raise errors.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError) as caught:
        write("in")
    assert (caught.value.errno, caught.value.filename) == (code, "in")
    assert [path.read_text() for path in source.parent.iterdir()] == ["old"]


@posix
@pytest.mark.parametrize("size", [200, 100_000])
def test_a_full_disk_is_reported_for_the_file_that_did_not_fit(size):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError) as caught:
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
            with atomic_write("large") as large, atomic_write("small"):
                large.write(bytes(size))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, "large")


@posix
def test_a_dead_writer_s_draft_is_removed_and_a_live_one_s_is_not(source):
    others = [".in.notes.tmp", ".in2.0123abcd.tmp"]
    for name in (".in.0123abcd.tmp", *others):
        Path(name).touch()
    with atomic_write("in") as slow:
        write("in")
        slow.write(b"last")
    assert source.read_text() == "last"
    assert sorted(path.name for path in source.parent.iterdir()) == [*others, "in"]


def test_without_locks_only_an_old_draft_is_removed(source, monkeypatch):
    monkeypatch.setattr("cfma._util.drafts._lock", lambda *_, **__: False)
    Path(".in.00000000.tmp").touch()
    Path(".in.11111111.tmp").touch()
    os.utime(".in.00000000.tmp", (0, 0))
    write("in")
    assert sorted(path.name for path in source.parent.iterdir()) == [".in.11111111.tmp", "in"]
