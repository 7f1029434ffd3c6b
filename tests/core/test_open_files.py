"""Results that the user's own h5py has open too."""

import os
import shutil

import h5py
import pytest

from gridtwostage import open_result
from gridtwostage.errors import InputError
from gridtwostage.io.store.container import check_destination, open_store
from tests.support import DATA

WAYS = [
    {"mode": "r"},
    {"mode": "r+"},
    {"mode": "a"},
    {"mode": "r", "locking": False},
    {"mode": "r", "swmr": True},
    {"mode": "r+", "libver": "latest"},
    {"mode": "r+", "driver": "core"},
    {"mode": "r", "driver": "stdio"},
]


@pytest.fixture
def path(tmp_path):
    return shutil.copyfile(DATA / "format1" / "run.h5", tmp_path / "run.h5")


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_result_opens_while_h5py_has_it_and_leaves_it_open(path, way):
    alone = open_result(path).as_dict()
    with h5py.File(path, **way) as theirs:
        group = theirs[next(iter(theirs))]
        assert open_result(path).as_dict() == alone
        check_destination(path)
        assert theirs.attrs["kind"] == "run" and group.id.valid
    assert open_result(path).as_dict() == alone


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_h5py_opens_a_result_while_and_after_gts_reads_it(path, way):
    with open_store(path) as ours, h5py.File(path, **way) as theirs:
        assert ours.attrs["kind"] == theirs.attrs["kind"] == "run"
    result = open_result(path)
    with h5py.File(path, **way) as theirs:
        assert theirs.attrs["kind"] == "run" and result.plan.scheme


def test_edits_that_h5py_has_not_flushed_are_seen(path):
    with h5py.File(path, "r+") as theirs:
        theirs["notes"] = [1, 2, 3]
        with open_store(path) as ours:
            assert list(ours["notes"]) == [1, 2, 3]
    with h5py.File(path, "w"), pytest.raises(InputError, match="not a gts result"):
        open_result(path)


def test_a_replaced_file_is_read_anew_while_h5py_holds_the_old_one(path):
    with h5py.File(path):
        os.replace(shutil.copyfile(DATA / "format1" / "replay.h5", path.with_name("new.h5")), path)
        with open_store(path) as ours:
            assert ours.attrs["kind"] == "replay"


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_cut_off_result_is_refused(path, share):
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(InputError, match="not a readable result"):
        open_result(path)
