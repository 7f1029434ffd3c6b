"""Time and memory to read a log of one-minute rows in each format, for docs/performance.md."""

import json
import resource
import sys
import tempfile
import time
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from openpyxl import Workbook

from benchmarks.common import duration, hardware, measured_process, seconds, shipped, table
from gridtwostage.errors import InputError
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log

HEADER = ["time", "solar_total_kw", "load_total_kw", "substation_voltage_pu"]
YEAR = 365 * 24 * 60
FORMATS = ("CSV", "JSON records", "JSON arrays", "JSON map", "xlsx")
MIB = 2**20


def write(path: Path, kind: str, count: int) -> None:
    values = np.random.default_rng(0).uniform([0, 2000, 0.99], [9000, 4000, 1.01], (count, 3)).round(4)
    times = [datetime(2023, 1, 1) + timedelta(minutes=minute) for minute in range(count)]
    rows = [[when, *row] for when, row in zip(times, values.tolist(), strict=True)]
    if kind == "xlsx":
        book = Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (HEADER, *rows):
            sheet.append(row)
        book.save(path)
    elif kind == "CSV":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in (HEADER, *rows)))
    elif kind == "JSON records":
        path.write_text(json.dumps([dict(zip(HEADER, row, strict=True)) for row in rows], default=str))
    elif kind == "JSON arrays":
        path.write_text(json.dumps(dict(zip(HEADER, zip(*rows, strict=True), strict=True)), default=str))
    else:
        path.write_text(
            json.dumps({str(row[0]): dict(zip(HEADER[1:], row[1:], strict=True)) for row in rows})
        )


def read(path: str) -> None:
    """Prints the rows, the processor's seconds, and the MiB that reading added to the process's peak."""
    site, unit = LogContext.of(shipped("scenario1")), MIB if sys.platform == "darwin" else 2**10
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    rows = len(read_log(path, site).rows)
    added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / unit
    print(json.dumps([rows, time.process_time() - began, added]))


def measure(path: Path, kind: str, count: int) -> tuple[float, float, float]:
    """Each step has a process of its own, so that no peak carries over."""
    measured_process("-m", "benchmarks.reading", "write", path, kind, count)
    rows, spent, added = json.loads(measured_process("-m", "benchmarks.reading", "read", path)[2])
    assert rows == count
    return path.stat().st_size / MIB, spent, added


def refusal(path: Path) -> None:
    """A workbook whose sheet unpacks to 1 GiB."""
    write(path, "xlsx", 1)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book,
        book.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        for _ in range(1024):
            part.write(b" " * MIB)
    site, causes = LogContext.of(shipped("scenario1")), []

    def refuse() -> None:
        try:
            read_log(path, site)
        except InputError as error:
            causes.append(error.cause)

    spent = seconds(refuse)
    print(
        f"\nA workbook of {path.stat().st_size / MIB:.1f} MiB is refused in {duration(spent)}: {causes[0]}."
    )


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        path, found = Path(folder) / "log", {}
        for kind in FORMATS:
            found[kind] = measure(path, kind, YEAR), measure(path, kind, YEAR // 4)
        rows = [
            [
                *(kind, f"{size:.0f}", duration(spent), f"{spent / found['CSV'][0][1]:.1f}", f"{added:.0f}"),
                *(f"{spent / quarter[1]:.1f}", f"{added / quarter[2]:.1f}"),
            ]
            for kind, ((size, spent, added), quarter) in found.items()
        ]
        header = [
            "Format",
            "File, MiB",
            "Time",
            "Over CSV",
            "Memory, MiB",
            "Time over a quarter's",
            "Memory over a quarter's",
        ]
        table("A year of one-minute rows", header, rows)
        refusal(path)


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        write(Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
    elif sys.argv[1:2] == ["read"]:
        read(sys.argv[2])
    else:
        main()
