"""The table in a JSON file: a list of records, parallel arrays, or a map from time to value."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from gridtwostage.errors import InputError
from gridtwostage.io.tables.file.cells import LIKE_TIME, Cells, NeedsKeys, as_cell
from gridtwostage.io.text import FilePath
from gridtwostage.messages import list_names, show, suggest

Record = dict[str, Any]
# A table is looked for this deep, and in this many items of a list. A service wraps it in a few levels.
_DEEPEST, _MOST_ITEMS = 12, 20
_MOST_COLUMNS = 20_000  # more than a feeder has meters
_SHAPES = "a list of records, arrays of equal length, or a map from time to value"
# Added to a key that comes again, as a local time does when the clocks go back.
_AGAIN = "\0"
_NEXT_VALUE = re.compile(r"\S")


class _Table(NamedTuple):
    path: str
    length: int
    records: Callable[[], Iterable[Record]]
    beside: Record  # the `unit` and `timezone` that stand beside it or above it


def json_rows(text: str, file: FilePath, paths: Sequence[str]) -> Iterator[Cells]:
    """The header, and then the rows. The tables of several `paths` follow one another."""
    try:
        root = _parse(text, file)
        del text
        tables = [table for path in paths or [""] for table in _choose(root, path, file)]
        names = dict.fromkeys(name for table in tables for record in table.records() for name in record)
    except RecursionError:
        raise InputError(
            "the JSON is nested too deeply", "Check that it is the right file", file=file
        ) from None
    if not 0 < len(names) <= _MOST_COLUMNS:
        raise InputError("this JSON holds no table", f"It needs {_SHAPES}", file=file)
    first = next(iter(tables[0].records()))
    yield [as_cell(_labelled(name, first.get(name), tables[0].beside)) for name in names]
    for table in tables:
        for record in table.records():
            yield [as_cell(record.get(name)) for name in names]


def _parse(text: str, file: FilePath) -> Any:
    """Several values, as in JSON Lines, are a list. A last line that is half written is left out."""
    decoder, values, end = json.JSONDecoder(object_pairs_hook=_with_repeats, strict=False), [], 0
    try:
        while start := _NEXT_VALUE.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except ValueError as error:
        if len(values) < 2 or "\n" in text[end:].lstrip():
            place = f"line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            detail = getattr(error, "msg", "a number is too long")
            cause = f"this is not valid JSON, or it is cut short ({detail})"
            raise InputError(cause, "Correct it, or export it again", file=file, place=place) from None
    return values[0] if len(values) == 1 else values


def _with_repeats(pairs: list[tuple[str, Any]]) -> Record:
    if len(found := dict(pairs)) == len(pairs):
        return found
    found, seen = {}, Counter[str]()
    for key, value in pairs:
        found[f"{key}{_AGAIN}{seen[key]}" if seen[key] else key] = value
        seen[key] += 1
    return found


def _choose(root: Any, path: str, file: FilePath) -> list[_Table]:
    node, beside = root, Record()
    for step in re.findall(r"[^.\[\]]+", path):
        beside, known = _beside(node, beside), dict(_children(node))
        if step not in known:
            cause = f"`records` names {show(path)}, but the file has no {show(step)} there"
            raise InputError(cause, suggest(step, known), file=file)
        node = known[step]
    found = list(_tables(node, path, beside, file, _DEEPEST))
    if own := [table for table in found if table.path == path and path]:
        return own
    if len(found := [table for table in found if _has_time(table)] or found) > 1:
        paths, chosen = list_names([show(table.path) for table in found]), _one_series(found)
        fix = f"Name one in the file's block, or list those to be joined, as in `records: {chosen!r}`"
        error = NeedsKeys(f"the file has several tables: {paths}", fix, file=file)
        raise error.suggesting({"records": chosen}, f"`records` could be any of {paths}")
    return found


def _one_series(tables: list[_Table]) -> list[str]:
    """The path of the longest table, and of those with its columns and other times, such as tomorrow's."""
    longest = max(tables, key=lambda table: table.length)
    first = next(iter(longest.records()))
    stamp = next((key for key, cell in first.items() if LIKE_TIME.search(str(cell))), "")
    times = {str(record.get(stamp)) for record in longest.records()}
    return [
        table.path
        for table in tables
        if table is longest
        or all(each.keys() == first.keys() and str(each.get(stamp)) not in times for each in table.records())
    ]


def _children(node: Any) -> Iterable[tuple[str, Any]]:
    if isinstance(node, list):
        return ((str(number), item) for number, item in enumerate(node))
    return node.items() if isinstance(node, dict) else ()


def _tables(node: Any, path: str, beside: Record, file: FilePath, depth: int) -> Iterator[_Table]:
    if not (depth and node and isinstance(node, list | dict)):
        return
    beside, name = _beside(node, beside), next((s for s in path.split(".")[::-1] if s[:1].isalpha()), "value")
    records = _from_list(node, name, beside) if isinstance(node, list) else _from_object(node, name, file)
    own = records and _Table(path, sum(1 for _ in records()), records, beside)
    # A single record with a date may only be the wrapper of that day's table.
    if own and own.length > 1 and _has_time(own):
        yield own
        return
    inner = [
        table
        for key, child in islice(_children(node), _MOST_ITEMS if isinstance(node, list) else None)
        for table in _tables(child, f"{path}.{key}".lstrip("."), beside, file, depth - 1)
    ]
    yield from inner if not own or any(map(_has_time, inner)) else [own]


def _from_list(items: list[Any], name: str, beside: Record) -> Callable[[], Iterable[Record]] | None:
    if isinstance(items[0], dict):
        return lambda: (_flat(item, name) for item in items)
    if not all(isinstance(item, list) for item in items) or not items[0]:
        return None
    if isinstance(items[0][0], dict):
        return lambda: chain.from_iterable(_of_one_sensor(own, name) for own in items)
    if all(isinstance(cell, str) and not cell[:1].isdigit() for cell in items[0]):
        names, items = items[0], items[1:]
    elif len(names := beside.get("columns", ())) != len(items[0]):
        others = range(2, len(items[0]) + 1)
        names = ["time", name] if len(others) == 1 else ["time", *(f"column {n}" for n in others)]
    return (
        (lambda: (_flat(dict(zip(map(str, names), row, strict=False)), name) for row in items))
        if items
        else None
    )


def _of_one_sensor(items: list[Any], name: str) -> Iterator[Record]:
    """Home Assistant gives a list for each sensor, and may name the sensor only in its first record."""
    sensor = Record()
    for item in items:
        record = sensor | _flat(item, name)
        sensor = {key: record[key] for key in ("entity_id",) if key in record}
        yield record


def _from_object(node: Record, name: str, file: FilePath) -> Callable[[], Iterable[Record]] | None:
    if _is_map(node):
        return lambda: ({"time": key.partition(_AGAIN)[0]} | _flat(item, name) for key, item in node.items())
    if maps := {key: item for key, item in node.items() if _is_column(item)}:
        # Daily sums beside the series have shorter keys, and are left out.
        like = next(iter(max(maps.values(), key=len)))
        maps = {key: item for key, item in maps.items() if len(next(iter(item))) == len(like)}
        keys, first = dict.fromkeys(chain(*maps.values())), "time" if LIKE_TIME.search(like) else "index"
        return lambda: (
            {first: key.partition(_AGAIN)[0]}
            | _flat({own: item.get(key) for own, item in maps.items()}, name)
            for key in keys
        )
    arrays = {key: item for key, item in node.items() if _is_array(item)}
    times = next((key for key, item in arrays.items() if LIKE_TIME.search(str(item[0]))), None)
    if len(arrays) < 2 or (times is None and len(set(map(len, arrays.values()))) > 1):
        return None
    for key, item in arrays.items() if times else ():
        if times and len(item) != len(arrays[times]) and not isinstance(item[0], str):
            cause = f"{show(key)} has {len(item)} values, but {show(times)} has {len(arrays[times])}"
            raise InputError(cause, "Give arrays of equal length, with null for a gap", file=file)
    arrays = {key: item for key, item in arrays.items() if not times or len(item) == len(arrays[times])}
    return lambda: (dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True))


def _is_array(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], list | dict)


def _is_map(node: Record) -> bool:
    """From times to values, or to records."""
    key, item = next(iter(node.items()))
    return not isinstance(item, list) and LIKE_TIME.search(key) is not None


def _is_column(node: Any) -> bool:
    """A map to single values, from times or, as pandas writes it, from the numbers of rows."""
    if not (node and isinstance(node, dict)) or isinstance(next(iter(node.values())), list | dict):
        return False
    return _is_map(node) or next(iter(node)) == "0"


def _flat(item: Any, name: str) -> Record:
    """A record whose inner objects are columns such as `price.total`. Inner lists are left out."""
    if not isinstance(item, dict):
        return {} if isinstance(item, list) else {name: item}
    if not any(isinstance(value, dict | list) for value in item.values()):
        return item
    return {
        f"{key}.{inner}" if inner else key: cell
        for key, value in item.items()
        for inner, cell in _flat(value, "").items()
    }


def _has_time(table: _Table) -> bool:
    return any(LIKE_TIME.search(str(cell)) for cell in next(iter(table.records()), {}).values())


def _beside(node: Any, above: Record) -> Record:
    own = node if isinstance(node, dict) else {}
    kinds = {"unit": str, "timezone": str, "columns": list}
    return above | {key: own[key] for key, kind in kinds.items() if isinstance(own.get(key), kind)}


def _labelled(name: str, first: Any, beside: Record) -> str:
    """With the file's zone or unit in brackets, as a CSV header would have it."""
    said = beside.get("timezone" if LIKE_TIME.search(str(first)) else "unit")
    return f"{name} [{said}]" if said else name
