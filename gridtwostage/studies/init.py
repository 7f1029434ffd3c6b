"""`gts init`: a folder with the shipped examples, or with a starter scenario for the user's feeder."""

from dataclasses import dataclass
from pathlib import Path

from gridtwostage.errors import GtsError, InputError
from gridtwostage.io.text import FilePath


@dataclass(frozen=True)
class InitResult:
    written: tuple[Path, ...]  # with those that were already there, unchanged
    scenario: Path  # the one to run first
    warnings: tuple[str, ...] = ()


def shipped_folder() -> Path:
    """The folder that holds `configs` and `feeders`: inside a wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "shipped" if (package / "shipped").is_dir() else package.parent


def init(folder: FilePath, feeder: FilePath | None = None, substation: str | None = None) -> InitResult:
    """Write the files, or none of them if one is in the way."""
    folder = Path(folder)
    if feeder is None:
        if substation is not None:
            raise InputError("a substation is named, but no feeder", "Add --feeder FILE")
        shipped = shipped_folder()
        files = {
            folder / part / path.name: path.read_bytes()
            for part in ("configs", "feeders")
            for path in sorted((shipped / part).iterdir())
            if path.suffix in (".yaml", ".csv")
        }
        _write_all(files)
        return InitResult(tuple(files), folder / "configs" / "scenario1.yaml")

    # The power flow is slow to import, and copying the examples does not need it.
    from gridtwostage.studies.starter.text import starter_scenario

    scenario = folder / "configs" / "scenario.yaml"
    text, warnings = starter_scenario(Path(feeder), _reference(Path(feeder), folder), substation)
    _write_all({scenario: text.encode()})
    return InitResult((scenario,), scenario, warnings)


def _reference(feeder: Path, folder: Path) -> str:
    """How `configs/scenario.yaml` names the feeder: a relative path if the two would move together."""
    feeder, folder = feeder.parent.resolve() / feeder.name, folder.resolve()
    return (Path("..", feeder.relative_to(folder)) if feeder.is_relative_to(folder) else feeder).as_posix()


def _write_all(files: dict[Path, bytes]) -> None:
    created: list[Path] = []
    try:
        for path in [path for path, data in files.items() if _is_new(path, data)]:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                created.append(path)
                file.write(files[path])
    except OSError as error:
        # A half-written file would block the next attempt as one that differs.
        for path in created:
            path.unlink(missing_ok=True)
        where = error.filename or next(iter(files)).parent
        raise GtsError(f"Cannot write {where}: {error.strerror}. Nothing was changed.") from None


def _is_new(path: Path, data: bytes) -> bool:
    for parent in path.parents:
        if parent.exists() and not parent.is_dir():
            raise InputError("this is a file, not a folder", "Name another folder", file=parent)
    if not path.exists() and not path.is_symlink():
        return True
    if not path.is_file() or path.read_bytes() != data:
        cause = "it already exists and differs from what would be written, so nothing was written"
        raise InputError(cause, "Move it away, or name another folder", file=path)
    return False
