"""A finished result outlives a viewer that holds its name, as on Windows."""

import os

import pytest

from gridtwostage.errors import GtsError
from gridtwostage.io.store.container import StoreWriter, open_store


def test_a_result_that_cannot_take_its_name_is_kept_beside_it(tmp_path, monkeypatch):
    path, rename = tmp_path / "plan.h5", os.replace

    def write(mark):
        with StoreWriter(path, "run") as store:
            store.root.attrs["mark"] = mark

    def refuse_path(source, target):
        if target == path:
            raise PermissionError("Access is denied")
        rename(source, target)

    write("old")
    monkeypatch.setattr(os, "replace", refuse_path)
    with pytest.raises(GtsError, match=r"plan\.h5: cannot be written") as caught:
        write("new")
    (spare,) = set(tmp_path.iterdir()) - {path}
    assert f"The new result is in {spare}" in str(caught.value)
    for file, mark in ((path, "old"), (spare, "new")):
        with open_store(file) as root:
            assert (root.attrs["mark"], root.attrs["status"]) == (mark, "complete")
