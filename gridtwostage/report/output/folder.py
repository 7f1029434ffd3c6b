"""The report's folder, which may hold users' files too. A report's own files are known by name and mark."""

import re
from contextlib import ExitStack
from pathlib import Path

from gridtwostage.devices.kinds import KINDS
from gridtwostage.errors import InputError
from gridtwostage.io.atomic import PendingFile, check_free, remove
from gridtwostage.problem.schemes import SCHEMES

PAGE_NAME = "report.html"
# In each figure's metadata and in the page's head.
MARK = "gts report, gridtwostage"
FIGURE_NAME = re.compile(
    rf"((({'|'.join(SCHEMES)})-)?(primal|dual|map|distance|profile|bus-violations)|histograms"
    r"|(costs|violations)(-part\d+)?|day-(inputs|voltages|violations|costs|substation|block)"
    rf"|day-(switching|{'|'.join(KINDS).replace('_', '-')}))"
    r"\.(png|pdf|svg)"
)


def check_folder(folder: Path, names: list[str]) -> None:
    """Refuse to write over anything that an earlier report did not make."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError("this is not a folder", "Give --out a folder, new or existing", file=existing)
    for path in (folder / name for name in names):
        if path.exists() and not _is_ours(path):
            cause = "this was not made by `gts report`, so it will not be overwritten"
            raise InputError(cause, "Move it, or choose another --out", file=path)


def publish(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Write `files`, and remove the figures of an earlier report that are not among them. Returns those.

    Nothing is replaced until all of it can be, so a full disk or a viewer leaves the earlier report whole.
    """
    with ExitStack() as stack:
        pending = []
        for name, data in files.items():
            pending.append(file := PendingFile(folder / name))
            stack.callback(file.discard)
            file.write(data)
            file.finish()
        figures = (path for path in sorted(folder.iterdir()) if FIGURE_NAME.fullmatch(path.name))
        stale = [path for path in figures if path.name not in files and _is_ours(path)]
        for path in (*stale, *(file.path for file in pending)):
            check_free(path)
        for path in stale:
            remove(path)
        for file in pending:
            file.publish()
    return stale


def _is_ours(path: Path) -> bool:
    try:
        return path.is_file() and MARK.encode() in path.read_bytes()
    except OSError:
        return False
