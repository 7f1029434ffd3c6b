"""The state folder of `gts cycle`. This module imports nothing heavy, so that a busy folder shows at once."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gridtwostage.errors import BusyError, InputError
from gridtwostage.io.atomic import cannot_write, remove_leftovers, write_atomically
from gridtwostage.scratch import can_write

PLAN_FILE, SUMMARY_FILE, LOG_FILE, LOCK_FILE = "latest.h5", "latest.json", "cycle.log", "cycle.lock"
MOST_LOG_BYTES = 2**20
_ARCHIVED = re.compile(r"(\d{8})-[0-9a-f]{12}\.(h5|json)")
_PLAIN = re.compile(r"[\w.:+-]+", re.ASCII)


def plan_path(path: Path) -> Path:
    """The result file that `path` stands for: itself, or a state folder's latest."""
    return path / PLAN_FILE if path.is_dir() else path


@dataclass(frozen=True)
class StateFolder:
    path: Path

    @property
    def plan(self) -> Path:
        return self.path / PLAN_FILE

    @property
    def summary(self) -> Path:
        return self.path / SUMMARY_FILE

    @property
    def peak(self) -> Path:
        """The cycles' record of the month's peak import."""
        return self.path / "peak.json"

    @property
    def history(self) -> Path:
        return self.path / "history"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is the operating system's, so it ends with the process, however that ends."""
        from filelock import FileLock, Timeout

        if self.path.exists() and not self.path.is_dir():
            raise InputError("this is a file, not a folder", "Give --state a folder", file=self.path)
        lock = FileLock(self.path / LOCK_FILE)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            # On Windows, filelock may take a folder that refuses files for a lock that is held.
            if not can_write(self.path):
                raise cannot_write(self.path, PermissionError("it takes no new file")) from None
            raise BusyError(f"{self.path}: another cycle is running, so this one did nothing.") from None
        except OSError as error:
            raise cannot_write(self.path, error) from None
        try:
            # With the lock held, these can only be a killed cycle's. `gts dispatch` may be writing others.
            remove_leftovers(self.path, 0, "latest.*")
            remove_leftovers(self.history, 0)
            yield
        finally:
            lock.release()

    def sync(self) -> None:
        """Make the renames outlast a power cut, where the system can."""
        with suppress(OSError):
            handle = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)

    def archive(self, plan_id: str, keep: int) -> None:
        """Copy the latest plan into the history, and drop the oldest beyond `keep`."""
        found = [
            (int(match[1]), path)
            for path in self.history.glob("*")
            if (match := _ARCHIVED.fullmatch(path.name))
        ]
        number = max((number for number, _ in found), default=0) + 1
        for earlier, path in found:
            if earlier <= number - keep:
                with suppress(PermissionError):  # on Windows a reader holds it; a later cycle will drop it
                    path.unlink(missing_ok=True)
        for source in (self.plan, self.summary) if keep else ():
            write_atomically(self.history / f"{number:08d}-{plan_id}{source.suffix}", source.read_bytes())

    def log(self, **fields: object) -> None:
        """One line of `key=value`. Any other than plain text is a JSON string, and so stays on its line."""
        texts = {key: str(value) for key, value in fields.items() if value is not None}
        pairs = (
            f"{key}={text if _PLAIN.fullmatch(text) else json.dumps(text)}" for key, text in texts.items()
        )
        line = f"{datetime.now(UTC).isoformat(timespec='seconds')} {' '.join(pairs)}\n".encode()
        path = self.path / LOG_FILE
        if path.exists() and path.stat().st_size > MOST_LOG_BYTES:
            with suppress(PermissionError):  # on Windows a reader holds it, so it grows until that lets go
                path.replace(self.path / f"{LOG_FILE}.1")
        with open(path, "a+b") as file:
            # A full disk may have cut the line before this one short.
            file.seek(max(file.tell() - 1, 0))
            file.write(line if file.read(1) in (b"", b"\n") else b"\n" + line)
