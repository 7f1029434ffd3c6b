"""The lines of an OpenDSS script, and the files that they name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridtwostage.errors import InputError
from gridtwostage.io.importers.limits import MAX_BYTES
from gridtwostage.io.text import detect_encoding, inner_lines, open_binary

# As in OpenDSS, a quotation ends at its first closing mark or with the line, and they do not nest.
_WORD = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])++)"""
_PARAMETER = re.compile(rf"\s*+(?:(?P<name>{_WORD})\s*+=\s*+)?(?P<value>{_WORD})?\s*+(?P<comma>,)?")
_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_STRAY_NULS = re.compile(r"(?<!\S)\x00+|(?<!\x00)\x00++(?!\S)")


@dataclass(frozen=True)
class Parameter:
    name: str  # in lower case; empty where the value goes by position
    value: str  # as written, quotes included

    @property
    def text(self) -> str:
        closing = _QUOTES.get(self.value[:1])
        return (self.value[1:].removesuffix(closing) if closing else self.value).strip()

    @property
    def is_empty(self) -> bool:
        return str(self).removeprefix(f"{self.name}=") in map("".join, _QUOTES.items())

    def __str__(self) -> str:
        # A quotation left open is closed, so that the engine splits the command as `split` did.
        closing = _QUOTES.get(self.value[:1], "")
        value = self.value if self.value[1:].endswith(closing) else self.value + closing
        value = value or '""'
        return f"{self.name}={value}" if self.name else value


def command_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line with its number, outside the `/* */` comments, which take whole lines."""
    commented = False
    for number, line in enumerate(_read_lines(path), 1):
        line = line.strip().strip("\x1a\ufeff")
        if commented or line.startswith("/*"):
            commented = "*/" not in line
        elif line:
            yield number, line


def _read_lines(path: Path) -> list[str]:
    """Unlike other text, a script may hold NUL bytes: export tools leave them, and OpenDSS reads on."""
    with open_binary(path) as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES:,} bytes", "Split it", file=path)
    encoding, start = detect_encoding(data[:4], path)
    newline = "\n".encode(encoding)
    return inner_lines(newline + data[start:] + newline, encoding)


def split(line: str) -> list[Parameter]:
    if "\0" in line:
        line = _STRAY_NULS.sub("", line).strip()
    if line.startswith("~"):
        line = f"~ {line[1:]}"
    parameters, position = [], 0
    while (match := _PARAMETER.match(line, position)) and any(match.groups()):
        parameters.append(Parameter((match["name"] or "").lower(), match["value"] or ""))
        position = match.end()
    if (rest := line[position:].strip()) and not rest.startswith(("!", "//")):
        raise InputError(f"`{rest[:40]}` is not understood", "Correct the line")
    if any("\0" in str(parameter) for parameter in parameters):
        raise InputError("a word holds a NUL byte", "Remove it, and check that the file is not damaged")
    return parameters


def fold(text: str) -> str:
    """Letters beyond ASCII in lower case. The engine lowers those in some locales and not in others."""
    return text if text.isascii() else "".join(char if char.isascii() else char.lower()[0] for char in text)


def expand(word: str, names: list[str]) -> str | None:
    """The name that `word` stands for: OpenDSS takes the first that begins with it."""
    word = word.lower()
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


def named(parameters: list[Parameter], names: list[str], what: str) -> list[Parameter]:
    """Each parameter under its full name. One without a name sets the property after the last one set."""
    found, position = [], -1
    for parameter in parameters:
        if not parameter.name:
            position += 1
        elif name := expand(parameter.name, names):
            position = names.index(name)
        else:
            position = len(names)
        if position >= len(names):
            raise InputError(f"`{str(parameter)[:40]}` sets no known {what}", "Correct or remove it")
        if parameter.text:
            found.append(Parameter(names[position], parameter.value))
    return found


def quoted(text: str) -> str:
    for opening, closing in ('""', "''", "[]", "{}", "()"):
        if closing not in text:
            return f"{opening}{text}{closing}"
    raise InputError(f"OpenDSS cannot quote `{text[:200]}`", "Take the quotes and brackets out of the name")


def find_path(folder: Path, written: str) -> Path | None:
    """Windows wrote most models, so letter case and the direction of slashes do not count."""
    relative = Path(written.replace("\\", "/"))
    found = Path(relative.anchor) if relative.is_absolute() else folder
    try:
        for part in relative.parts[relative.is_absolute() :]:
            if (found / part).exists():
                found /= part
                continue
            matches = sorted(entry for entry in found.iterdir() if entry.name.lower() == part.lower())
            if len(matches) > 1:
                names = " and ".join(entry.name for entry in matches)
                raise InputError(f"`{part}` could be {names}", "Spell it exactly as the file is named")
            if not matches:
                return None
            found = matches[0]
    except InputError:
        raise
    except (OSError, ValueError):
        return None
    return found


def find_file(folder: Path, *spellings: str) -> Path:
    for written in spellings:
        if (found := find_path(folder, written)) and found.is_file():
            return found
    raise InputError(f"there is no file `{spellings[0][:200]}` in {folder}", "Add it, or correct the name")
