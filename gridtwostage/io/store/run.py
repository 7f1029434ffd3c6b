"""One run in an HDF5 group: `scenario`, `trace` (streamed as the run goes) and `result`."""

import time
from dataclasses import dataclass
from os import PathLike
from typing import Any

import h5py
import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.io.store.checks import check_trace
from gridtwostage.io.store.codec import label_units
from gridtwostage.io.store.container import open_store, require_version
from gridtwostage.io.store.result_records import RESULT, TRACE_SERIES
from gridtwostage.io.store.scenario_records import SCENARIO, format_version
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import SchemeName
from gridtwostage.slow.loop import Trace

_FLUSH_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class StoredRun:
    scenario: Scenario
    scheme: SchemeName
    trace: Trace | None  # None for the deterministic scheme, and before the first iteration
    result: Result | None  # None if the run was interrupted


class RunWriter:
    def __init__(self, group: h5py.Group, scenario: Scenario, scheme: SchemeName) -> None:
        self.group, self._flushed = group, time.monotonic()
        self._datasets: dict[str, h5py.Dataset] = {}
        group.attrs.update(scheme=scheme, seed=scenario.seed)
        SCENARIO.write_into(group.create_group("scenario"), scenario)
        require_version(group, format_version(scenario))

    def add_trace(self, trace: Trace) -> None:
        if not len(trace.iteration):
            return
        for part in ("iterates", "averages"):
            series = getattr(trace, part)
            for name in (name for name, key in TRACE_SERIES.items() if key in series):
                self._append(f"trace/{part}/{name}", series[TRACE_SERIES[name]])
        # Last, so that an interruption leaves no iteration without its values.
        self._append("trace/iteration", trace.iteration)
        if time.monotonic() > self._flushed + _FLUSH_SECONDS:
            self.group.file.flush()
            self._flushed = time.monotonic()

    def add_result(self, result: Result) -> None:
        RESULT.write_into(self.group.create_group("unfinished"), result)
        self.group.move("unfinished", "result")

    def _append(self, path: str, values: Any) -> None:
        if path not in self._datasets:
            width = values.shape[1:]
            chunks = (int(np.clip(16384 // values[0].size, 1, 256)), *width)
            packing = {"compression": "gzip", "compression_opts": 1} if values[0].size > 100 else {}
            self._datasets[path] = self.group.create_dataset(
                path, (0, *width), values.dtype, maxshape=(None, *width), chunks=chunks, **packing
            )
            label_units(self._datasets[path], path.rpartition("/")[2])
        dataset = self._datasets[path]
        dataset.resize(len(dataset) + len(values), axis=0)
        dataset[-len(values) :] = values


def read_run(group: h5py.Group, *, with_trace: bool = True) -> StoredRun:
    scenario = SCENARIO.read_from(group["scenario"])
    result = RESULT.read_from(group["result"], {"scenario": scenario}) if "result" in group else None
    trace = None
    if with_trace and "trace/iteration" in group and (steps := group["trace/iteration"][()]).any():
        steps = steps[steps > 0]

        def part(name: str) -> dict[str, Floats]:
            return {TRACE_SERIES[key]: values[: len(steps)] for key, values in group["trace"][name].items()}

        trace = Trace(steps, part("iterates"), part("averages"))
        check_trace(trace, scenario)
    return StoredRun(scenario, group.attrs["scheme"], trace, result)


def open_result(path: str | PathLike[str]) -> Result:
    """The result of a finished `gts run` or `gts cycle`."""
    with open_store(path) as root:
        if root.attrs["kind"] != "run":
            raise InputError(
                f"this is a {root.attrs['kind']}, not one plan", "Make a plan with `gts run`", file=path
            )
        result = read_run(root, with_trace=False).result
    if result is None:
        raise InputError("the run was interrupted, so it holds no finished plan", "Run it again", file=path)
    return result
