"""The stored records: version 1 files, and what raises a file's version."""

import csv
import io
from dataclasses import dataclass, fields, is_dataclass, replace

import h5py
import numpy as np
import pytest

import gridtwostage as gts
from gridtwostage.io.store import codec, cycle, replay
from gridtwostage.io.store.result_records import RESULT
from gridtwostage.io.store.run import RunWriter, read_run
from gridtwostage.problem.market import Prices
from tests.operation.support import gts as command
from tests.support import DATA, shipped, with_algorithm

FOLDER = DATA / "format1"
# What a file does without, since the rows that a plan came from are kept only to be looked at.
NOT_STORED = {"sensors", "readings", "from_import", "schemes", "interrupted", "other_view"}


def contents(group):
    found = {}

    def note(name, item):
        found[name] = {key: np.asarray(value).tolist() for key, value in item.attrs.items()}
        found[name]["data"] = repr(item[()].tolist()) if isinstance(item, h5py.Dataset) else None

    group.visititems(note)
    return found


@pytest.mark.parametrize("name", ["run.h5", "state/latest.h5"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_run_is_read_whole_and_written_again_as_it_was(version, name):
    with h5py.File(DATA / f"format{version}" / name) as old, h5py.File(io.BytesIO(), "w") as new:
        run = read_run(old)
        writer = RunWriter(new, run.scenario, run.scheme)
        writer.add_trace(run.trace)
        writer.add_result(run.result)
        assert contents(new) == {
            key: value for key, value in contents(old).items() if not key.startswith("cycle")
        }
        assert new.attrs["format_version"] == version


@pytest.mark.parametrize("name", ["run.h5", "state"])
def test_a_version_1_plan_gives_the_cost_and_the_voltages_that_its_release_gave(name):
    with open(DATA / "format1_setpoints.csv") as file:
        expected = [row for row in csv.DictReader(file) if row.pop("plan") == name]
    found = list(csv.DictReader(io.StringIO(command("dispatch", FOLDER / name, FOLDER / "log.csv").stdout)))
    assert len(found) == len(expected) == 10
    for ours, theirs in zip(found, expected, strict=True):
        assert list(ours) == list(theirs)
        assert (ours.pop("time"), ours.pop("status")) == (theirs.pop("time"), theirs.pop("status"))
        assert figures(ours) == pytest.approx(figures(theirs), abs=1e-5)


def figures(row):
    """The two units are on one bus, so only their sum matters. The cost is nearly flat in their Mvar."""
    p, q = (float(row.pop(f"pv_no_{unit}")) + float(row.pop(f"pv_roof_{unit}")) for unit in ("mw", "mvar"))
    return [p, q / 100, *map(float, row.values())]


def records_within(each):
    each = getattr(each, "codec", each)
    if isinstance(each, codec.Record):
        yield each
    for inner in (
        *getattr(each, "fields", {}).values(),
        *getattr(each, "records", ()),
        getattr(each, "record", None),
    ):
        if inner is not None:
            yield from records_within(inner)


OWN_CODE = {"state", "parts", "series"}  # stored under the names that each device gives


def test_every_field_of_a_stored_type_has_its_place_in_the_file():
    records = [
        each for top in (RESULT, replay._REPLAY, replay._SCHEME, cycle._CYCLE) for each in records_within(top)
    ]
    assert len(records) > 25
    for record in records:
        assert is_dataclass(record.build)
        stored = {field.attribute or name for name, field in record.fields.items()}
        assert stored - OWN_CODE == {field.name for field in fields(record.build)} - NOT_STORED - OWN_CODE, (
            record.tag
        )


def test_a_rename_in_the_code_leaves_the_file_as_it_is():
    @dataclass
    class Renamed:
        floor: float
        high_pu: float

    record = codec.Record(
        "band", Renamed, low_pu=codec.Field(codec.SCALAR, attribute="floor"), high_pu=codec.SCALAR
    )
    with h5py.File(FOLDER / "run.h5") as old, h5py.File(io.BytesIO(), "w") as new:
        band = record.read_from(old["scenario/voltage/tight"])
        record.write(new, "tight", band)
        assert band == Renamed(0.98, 1.02)
        assert dict(new["tight"].attrs) == dict(old["scenario/voltage/tight"].attrs)


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"prices": Prices(None, 45, 19)}, 2),
        ({"prices": Prices(20, 45, 0)}, 2),
        ({"block_limits_mw": (-2.0, 2.0)}, 2),
        ({"pv": (replace(shipped("scenario1").pv[0], max_mvar=1.0),)}, 2),
    ],
)
def test_only_a_file_that_uses_a_new_feature_gets_the_new_version(tmp_path, changes, version):
    scenario = with_algorithm(replace(shipped("scenario1"), **changes), iterations=16, eval_samples=16)
    result = gts.run(scenario, "ada", out=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert file.attrs["format_version"] == version
    again = gts.open_result(tmp_path / "run.h5")
    assert again.as_dict() == result.as_dict()
    assert all(getattr(again.plan.scenario, name) == value for name, value in changes.items())
