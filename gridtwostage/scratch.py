"""Short-lived files and folders, each made in one attempt.

On Windows `tempfile` takes a refusal for a name that is in use, and tries up to two billion others
(CPython's gh-66305). Only its search for the default folder is bounded.
"""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A private folder, which goes at the end of the block unless another program holds a file in it."""
    folder = Path(parent or tempfile.gettempdir(), _fresh_name())
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def can_write(folder: Path) -> bool:
    """Makes `folder` if it is missing. It tries a file, since `os.access` ignores Windows' access lists."""
    probe = folder / _fresh_name()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True


def _fresh_name() -> str:
    return f"gts-{secrets.token_hex(8)}.tmp"
