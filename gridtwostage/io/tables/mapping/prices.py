"""Which columns of a price file are read, and in what unit."""

import re
from dataclasses import dataclass, fields

from gridtwostage.errors import InputError
from gridtwostage.io.tables.checks.mixed import where_fix
from gridtwostage.io.tables.file.cells import Cells
from gridtwostage.io.tables.file.formats import JSON
from gridtwostage.io.tables.mapping.limits import limit_name
from gridtwostage.io.tables.table.finder import HeaderFinder
from gridtwostage.io.tables.table.header import HEADER_SCORE, Header, column_key
from gridtwostage.io.tables.table.units import UNIT_COLUMNS, price_factor, spaced, unit_in, without_unit
from gridtwostage.io.tables.times.names import is_time, time_kind
from gridtwostage.messages import list_names, nearest, show
from gridtwostage.problem.market import Prices
from gridtwostage.problem.site import ColumnSource, PriceFormat

BLOCK = "operation.price_format"
MARKET = "price"
NAMES = (*(field.name for field in fields(Prices)), MARKET)
_ENDING = re.compile(r"(?<=.)(_price)?(_(eur|usd|gbp|chf|ct|c|cents?|p))?(_per)?(_[km]wh)?$")
_MARKET_NAME = re.compile(r"(^|_)(spot|market|day_?ahead)(_?price)?(_|$)|^preis$")
_LABEL = re.compile(r"_(id|area|zone|type|name|date|day)$")
_NO_NAME = ("value", "values", "data", "result", "series", "prices")
_CHECK = "`gts check PRICES --scenario FILE` prints a block to start from"
# Closer than this to a price's name, a column is a slip and not something else.
_MISSPELT = 0.66


@dataclass(frozen=True)
class PriceColumn:
    position: int
    factor: float  # to a price per MWh
    empty: float | None = None
    is_unit_assumed: bool = False


def _plain_name(cell: str) -> str:
    return _ENDING.sub("", column_key(spaced(without_unit(cell))) or column_key(cell), count=1)


def standard_name(cell: str) -> str | None:
    name = _plain_name(cell)
    return (
        name if name in NAMES else MARKET if _MARKET_NAME.search(name) and not _LABEL.search(name) else None
    )


def has_no_name(cell: str) -> bool:
    """Whether the one column of a JSON file goes by a name that says nothing else than a price."""
    return without_unit(cell) in _NO_NAME and not (unit_in(cell) and not price_factor(cell))


def price_header(form: PriceFormat) -> HeaderFinder:
    def score(cells: list[str]) -> int:
        known = sum(
            bool(standard_name(cell) or limit_name(cell) or is_time(cell) or time_kind(cell) == "hour")
            for cell in cells
        )
        # A title such as `Date,2024-03-14` has a cell with no letter.
        is_words = len(cells) > 1 and all(any(map(str.isalpha, cell)) for cell in cells if cell)
        return HEADER_SCORE * known if is_words or known > 1 else 0

    return HeaderFinder(form, score, f"time and any of {', '.join(NAMES)}. {_CHECK}")


def price_columns(
    header: Header, form: PriceFormat, taken: list[int], rows: list[Cells], has_limits: bool
) -> tuple[dict[str, PriceColumn], list[str]]:
    """The columns by their standard names, and the names of those that are ignored."""
    unit_column, stated = _unit_in_rows(header, rows)
    taken = [*taken, *unit_column]
    sources = {name: source for name, source in form.columns.items() if name in NAMES}
    positions = {name: header.locate(source.names[0]) for name, source in sources.items() if source.names}
    mapped, ignored = set(positions), []
    # Beside a column that is plainly a price, one such as `market` or `spot` is something else.
    has_plain = any(_plain_name(cell) == MARKET for cell in header.names) or (
        any(_plain_name(cell) in NAMES for cell in header.names)
        and not form.spreads
        and MARKET not in sources
    )
    for position, cell in enumerate(header.names):
        if not cell or position in taken or position in positions.values():
            continue
        name = _plain_name(cell) if has_plain else standard_name(cell)
        if name not in NAMES or name in mapped or (name == MARKET and mapped):
            ignored.append(position)
        elif positions.setdefault(name, position) != position:
            fix = f"Say which under `{BLOCK}`: `columns: {{{name}: {{from: NAME}}}}`"
            raise header.error(f"two columns give the {name}", fix, column=position)
    only = None if positions or has_limits or len(sources) > 1 else header.lone_column(taken)
    if only is not None and (sources or has_no_name(header.names[only])):
        positions, ignored = {next(iter(sources), MARKET): only}, []
    if MARKET in positions and MARKET not in sources and len(positions) > 1 and not form.spreads:
        ignored.append(positions.pop(MARKET))
    for position in ignored if not mapped else ():
        missing = [name for name in NAMES if name not in positions and name != MARKET]
        word = column_key(without_unit(header.names[position]))
        if (name := nearest(word, missing, _MISSPELT)) and abs(len(name) - len(word)) <= 1:
            raise header.error("this is not a price", f"The nearest is {show(name)}", column=position)
    if missing := [name for name in sources if name not in positions]:
        raise header.error(
            f"no column holds the {list_names(missing)}", f"Give `from` under `{BLOCK}`. {_CHECK}"
        )
    if not (positions or has_limits):
        fix = f"Name it one of {', '.join(NAMES)}, or map it under `{BLOCK}`. {_CHECK}"
        raise header.error("no column holds a price", fix)
    columns = {name: _column(header, form, name, position, stated) for name, position in positions.items()}
    return columns, [header.names[position] for position in ignored]


def _unit_in_rows(header: Header, rows: list[Cells]) -> tuple[list[int], str]:
    """The column that gives the prices' unit in each row, if there is one, and that unit."""
    for column in (n for n, name in enumerate(header.names) if column_key(name) in UNIT_COLUMNS):
        units = {price_factor(text): text for text in sorted({cells[column].strip() for cells in rows})}
        if len(found := [text for factor, text in units.items() if factor]) > 1:
            cause = f"the rows are in different units, {list_names(list(map(show, found)))}"
            raise header.error(cause, where_fix(BLOCK, header.name(column), found[0]), None, column)
        if found:
            return [column], found[0]
    return [], ""


def _column(header: Header, form: PriceFormat, name: str, position: int, stated: str) -> PriceColumn:
    source = form.columns.get(name) or ColumnSource()
    said = (source.unit or "", header.unit(position), header.names[position], stated)
    factor = next(filter(None, map(price_factor, said)), None)
    is_assumed = factor is None and name == MARKET and name not in form.columns and not form.spreads
    if is_assumed and header.format != JSON:
        raise no_unit(header, position)
    return PriceColumn(position, (factor or 1.0) * source.sign * source.scale, source.empty, is_assumed)


def no_unit(header: Header, position: int) -> InputError:
    fix = f"Add it under `{BLOCK}`, as in `columns: {{price: {{unit: ct/kWh}}}}`. {_CHECK}"
    return header.error("the market price has no unit", fix, column=position)
