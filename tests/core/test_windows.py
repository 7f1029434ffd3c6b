"""Windows' rule, imitated: a file that a program has open is neither renamed, replaced nor removed."""

import errno
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import filelock
import pytest

from gridtwostage.errors import GtsError
from gridtwostage.io import atomic
from gridtwostage.operation import state
from gridtwostage.report.output.folder import MARK, publish
from gridtwostage.scratch import scratch_folder


@pytest.fixture
def held(monkeypatch):
    """For each file's name, how many more attempts on it are refused."""
    refusals = {}

    def guarded(call):
        def attempt(*paths, **more):
            for name in {Path(path).name for path in paths}:
                if refusals.get(name, 0) > 0:
                    refusals[name] -= 1
                    raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths, **more)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(atomic, "_WINDOWS", True)
    monkeypatch.setattr(atomic, "_HELD_SECONDS", 0)
    return refusals


FOR_GOOD = 10**6


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_write_waits_for_a_reader_and_gives_up_on_a_viewer(tmp_path, held):
    path = tmp_path / "latest.json"
    path.write_bytes(b"first")
    held[path.name] = 5
    atomic.write_atomically(path, b"second")
    held[path.name] = FOR_GOOD
    with pytest.raises(GtsError, match=r"latest\.json: cannot be written: another program has it open"):
        atomic.write_atomically(path, b"third")
    assert contents(tmp_path) == {path.name: b"second"}


def test_elsewhere_a_refusal_is_final(tmp_path, held, monkeypatch):
    monkeypatch.setattr(atomic, "_WINDOWS", False)
    held["a"] = 1
    with pytest.raises(GtsError, match="Access is denied"):
        atomic.write_atomically(tmp_path / "a", b"")


@pytest.mark.parametrize("name", ["primal.pdf", "dual.pdf", "report.html"])
def test_a_viewer_leaves_the_earlier_report_whole(tmp_path, held, name):
    earlier = dict.fromkeys(("primal.pdf", "dual.pdf", "report.html"), MARK.encode())
    later = dict.fromkeys(("primal.pdf", "report.html"), MARK.encode() + b" again")
    publish(tmp_path, earlier)
    held[name] = FOR_GOOD
    with pytest.raises(GtsError, match=f"{name}: cannot be written"):
        publish(tmp_path, later)
    assert contents(tmp_path) == earlier
    held[name] = 5
    publish(tmp_path, later)
    assert contents(tmp_path) == later


def test_a_held_log_grows_and_is_rotated_later(tmp_path, held, monkeypatch):
    monkeypatch.setattr(state, "MOST_LOG_BYTES", 1)
    held[state.LOG_FILE] = 1
    for number in range(3):
        state.StateFolder(tmp_path).log(number=number)
    assert {name: text.count(b"\n") for name, text in contents(tmp_path).items()} == {
        "cycle.log.1": 2,
        "cycle.log": 1,
    }


def test_a_held_old_plan_costs_no_new_one_its_place_in_the_history(tmp_path, held):
    folder = state.StateFolder(tmp_path)
    folder.plan.touch()
    folder.summary.touch()
    folder.archive("a" * 12, keep=1)
    held[f"00000001-{'a' * 12}.h5"] = 1
    folder.archive("b" * 12, keep=1)
    assert sorted(name[9] for name in contents(folder.history)) == ["a", "b", "b"]
    folder.archive("c" * 12, keep=1)
    assert sorted(name[9] for name in contents(folder.history)) == ["c", "c"]


def test_a_state_folder_that_refuses_files_is_not_called_busy(tmp_path, monkeypatch):
    def time_out(lock, **_):
        raise filelock.Timeout(lock.lock_file)

    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(filelock.FileLock, "acquire", time_out)
    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(GtsError, match="cannot be written"), state.StateFolder(tmp_path).locked():
        pass


def test_a_held_scratch_file_fails_nothing(tmp_path, held):
    held["run.h5"] = FOR_GOOD
    with scratch_folder(tmp_path) as folder:
        for name in ("run.h5", "other"):
            (folder / name).touch()
    assert list(contents(folder)) == ["run.h5"]


def test_a_scratch_folder_is_refused_after_one_attempt(tmp_path, monkeypatch):
    attempts = []

    def refuse(path, *_):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    # `tempfile` would see this as Windows, and try on.
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(PermissionError), scratch_folder(tmp_path):
        pass
    assert len(attempts) == 1
