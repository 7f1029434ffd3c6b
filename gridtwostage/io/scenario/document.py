"""YAML as plain mappings and lists that remember the file and line of every entry.

Scalars stay text, and the schema gives them their types. So `1e-3` is a number where a number is due,
while a bus called `01` or `no` keeps its spelling. No tag is ever turned into an object.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from gridtwostage.errors import InputError
from gridtwostage.io.text import MIB, FilePath, read_text
from gridtwostage.messages import show

MAX_BYTES = 32 * MIB
MAX_DEPTH = 20
MAX_ALIASED_VALUES = 1_000_000
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
# Text pasted from a web page has no-break spaces in its indentation and after its punctuation.
_PASTED_SPACE = re.compile(r"(?:^|(?<=[:,-]))[ \N{NO-BREAK SPACE}]+", re.MULTILINE)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Keys = Sequence[str | int]


class Where(NamedTuple):
    file: str
    line: int | None = None

    def error(self, cause: str, fix: str, keys: Keys = ()) -> InputError:
        path = "".join(_step(key) for key in keys).removeprefix(".")
        place = ", ".join(part for part in (self.line and f"line {self.line}", path) if part)
        return InputError(cause, fix, file=self.file, place=place)


def _step(key: str | int) -> str:
    if isinstance(key, int):
        return f"[{key}]"
    return "." + (key if key.isprintable() and len(key) < 60 else show(key))


class Entries(dict[str, Any]):
    def __init__(self) -> None:
        self.where: dict[str, Where] = {}

    def put(self, key: str, value: Any, where: Where) -> None:
        self[key], self.where[key] = value, where


class Items(list[Any]):
    def __init__(self) -> None:
        self.where: list[Where] = []

    def put(self, value: Any, where: Where) -> None:
        self.append(value)
        self.where.append(where)


class Document(NamedTuple):
    file: str
    root: Entries

    def locate(self, keys: Keys) -> Where:
        """Where the value at `keys` was written, or else the closest thing that encloses it."""
        node: Any = self.root
        where = Where(self.file)
        for key in keys:
            try:
                node, where = node[key], node.where[key]
            except (LookupError, TypeError, AttributeError):
                break
        return where

    def error(self, keys: Keys, cause: str, fix: str) -> InputError:
        return self.locate(keys).error(cause, fix, keys)

    def path(self, keys: Keys, name: str) -> Path:
        """The existing file that `name` stands for, relative to the file in which it is written."""
        folder = Path(self.locate(keys).file).parent
        for spelling in (name, name.replace("\\", "/")):
            try:
                if (path := folder / Path(spelling).expanduser()).exists():
                    return path
            except (OSError, RuntimeError):
                continue
        cause = f"there is no file {str(folder / name)!r}"
        raise self.error(keys, cause, "Check the name: it is relative to the folder of this file")


def read_document(path: FilePath) -> Document:
    file = str(path)
    text = read_text(path, max_bytes=MAX_BYTES)
    if "\N{NO-BREAK SPACE}" in text:
        text = _PASTED_SPACE.sub(lambda found: " " * len(found[0]), text)
    try:
        roots = _Builder(file, yaml.parse(text, _LOADER)).documents()
    except yaml.YAMLError as error:
        raise _syntax_error(error, file, text) from None
    if not roots:
        raise InputError("the file is empty", "`gts init DIR` writes examples to start from", file=file)
    if len(roots) > 1:
        raise InputError("the file holds several YAML documents", "Remove the `---` between them", file=file)
    if not isinstance(roots[0], Entries):
        cause = "this is not a scenario or a feeder: it has no `key: value` lines"
        raise InputError(cause, "`gts init DIR` writes examples to start from", file=file)
    return Document(file, roots[0])


def _syntax_error(error: yaml.YAMLError, file: str, text: str) -> InputError:
    fix = "Check the indentation, brackets and quotes, and that a space follows each colon"
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        where = Where(file, text.count("\n", 0, found.start()) + 1 if found else None)
        return where.error("the text holds a control character, which YAML forbids", "Remove it")
    line, problem = error.problem_mark.line, error.problem
    if error.context and error.context_mark:
        problem = f"{problem} ({error.context} at line {error.context_mark.line + 1})"
    written = "".join(text.split("\n")[line : line + 1])
    if "\t" in written[: len(written) - len(written.lstrip())]:
        fix = "Indent with spaces, not tabs"
    elif "\\" in written:
        fix = "Write a path with / or in single quotes, since \\ is an escape inside double quotes"
    return Where(file, line + 1).error(f"this is not valid YAML: {problem}", fix)


class _Builder:
    """Builds from the parser's events, so that a limit stops the work as soon as it is passed."""

    def __init__(self, file: str, events: Iterator[Any]) -> None:
        self.file, self.events = file, events
        self.anchors: dict[str, tuple[Any, int]] = {}  # each with its number of values, aliases expanded
        self.values = self.aliased = 0

    def documents(self) -> list[Any]:
        roots = [self.node(event, 0) for event in self.events if isinstance(event, yaml.NodeEvent)]
        return [root for root in roots if root is not None]

    def where(self, event: Any) -> Where:
        return Where(self.file, event.start_mark.line + 1)

    def node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in _PLAIN_TAGS:
            raise self.where(event).error(f"the tag {show(event.tag)} is not allowed", "Write a plain value")
        before = self.values
        value: Any
        self.values += 1
        if isinstance(event, yaml.ScalarEvent):
            is_null = event.value in _NULLS and not event.style and event.tag != "tag:yaml.org,2002:str"
            value = None if is_null else event.value
        elif depth >= MAX_DEPTH:
            cause = f"the nesting is deeper than the limit of {MAX_DEPTH} levels"
            raise self.where(event).error(cause, "Check the brackets and the indentation")
        else:
            value = self.items(depth) if isinstance(event, yaml.SequenceStartEvent) else self.entries(depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            cause = f"the alias *{event.anchor} refers to no finished anchor"
            raise self.where(event).error(cause, f"Define &{event.anchor} above it and outside it")
        value, size = self.anchors[event.anchor]
        self.values += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            cause = f"the aliases expand to more than the limit of {MAX_ALIASED_VALUES:,} values"
            raise self.where(event).error(cause, "Do not nest aliases in one another")
        return value

    def items(self, depth: int) -> Items:
        items = Items()
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.put(self.node(event, depth + 1), self.where(event))
        return items

    def entries(self, depth: int) -> Entries:
        entries = Entries()
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            where, key = self.where(event), self.node(event, depth + 1)
            if not isinstance(key, str):
                raise where.error("a key is not a plain word", "Write each entry as `key: value`")
            if key in entries:
                cause = f"duplicate key {show(key)}, first given on line {entries.where[key].line}"
                raise where.error(cause, "Keep one of the two")
            entries.put(key, self.node(next(self.events), depth + 1), where)
        if "<<" in entries:
            _apply_merge_key(entries)
        return entries


def _apply_merge_key(entries: Entries) -> None:
    merged, where = entries.pop("<<"), entries.where.pop("<<")
    for source in merged if isinstance(merged, Items) else [merged]:
        if not isinstance(source, Entries):
            raise where.error("`<<` merges only mappings", "Give it the alias of a mapping")
        for key, value in source.items():
            if key not in entries:
                entries.put(key, value, source.where[key])
