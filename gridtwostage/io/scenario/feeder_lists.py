"""A feeder's list of lines, loads or capacitors, read from CSV into the shape that its YAML would have."""

from gridtwostage.io.scenario.document import Entries, Items, Where
from gridtwostage.io.scenario.schema import Section
from gridtwostage.io.tables.table.header import Header, column_key
from gridtwostage.io.tables.table.numbers import NumberReader
from gridtwostage.io.tables.table.rows import read_table
from gridtwostage.io.text import FilePath
from gridtwostage.messages import list_names, nearest, show

_NAME_COLUMNS = ("bus", "from", "to", "name", "phases", "connection")
# An older file may have columns of these names, which mean something else there.
_SINCE_VERSION_3 = ("name", "phases", "connection", "r0_ohm", "x0_ohm", "length_km", "steps", "position")
_KILO_COLUMNS = {"p_kw": "p_mw", "q_kvar": "q_mvar", "limit_kva": "limit_mva"}


def read_list(path: FilePath, section: type[Section], version: float) -> tuple[Items, list[str]]:
    """The rows, and notes on what was ignored."""
    spellings = {key: key for key in section.known_keys() if version >= 3 or key not in _SINCE_VERSION_3}
    spellings |= {kilo: key for kilo, key in _KILO_COLUMNS.items() if key in spellings}
    table = read_table(
        path,
        score=lambda cells: sum(column_key(cell) in spellings for cell in cells),
        expected=", ".join(dict.fromkeys(spellings.values())),
    )
    header = table.header
    columns, ignored = _match_columns(header, section, spellings)
    numeric = [column for key, column in columns.items() if key not in _NAME_COLUMNS]
    per_mega = {
        column: 1000 if column_key(header.names[column]) in _KILO_COLUMNS else 1 for column in numeric
    }
    numbers = NumberReader(header)
    numbers.learn(cells[column] for _, cells in table.rows() for column in numeric)
    items = Items()
    for line, cells in table.rows():
        header.check_width(cells, line)
        entries, where = Entries(), Where(header.file, line)
        for key, column in columns.items():
            value: str | float | None = cells[column].strip() or None
            if value and column in per_mega:
                value = numbers.read(cells[column], line, column) / per_mega[column]
            entries.put(key, value, where)
        items.put(entries, where)
    return items, [f"{path}: ignored the columns {list_names(ignored)}"] if ignored else []


def _match_columns(
    header: Header, section: type[Section], spellings: dict[str, str]
) -> tuple[dict[str, int], list[str]]:
    columns: dict[str, int] = {}
    ignored = []
    for column, name in enumerate(header.names):
        key = spellings.get(column_key(name))
        if key in columns:
            raise header.error(f"two columns give {key}", "Keep one of them", column=column)
        if key:
            columns[key] = column
        elif name:
            ignored.append(name)
    # An optional column that is misspelt would otherwise vanish, and a limit or a load with it.
    absent = [key for key in dict.fromkeys(spellings.values()) if key not in columns]
    for name in ignored:
        if match := nearest(column_key(name), absent, cutoff=0.7):
            raise header.error(f"unknown column {show(name)}", f"The nearest is {show(match)}")
    for name, field in section.model_fields.items():
        if field.is_required() and (key := field.alias or name) in absent:
            raise header.error(f"the column {key} is missing", "Add it")
    return columns, [show(name) for name in ignored]
