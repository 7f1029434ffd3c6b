"""Which columns of a price file hold the connection's limits, and in what unit."""

import re
from typing import NamedTuple

from gridtwostage.io.tables.table.header import Header, column_key
from gridtwostage.io.tables.table.units import Unit, parse_unit, spaced, unit_in, without_unit
from gridtwostage.messages import nearest, show
from gridtwostage.problem.site import ColumnSource, PriceFormat

LIMIT_NAMES = "export_limit_mw", "import_limit_mw"
_NAME = re.compile(r"((?:ex|im)port_limit)(_[mk]?(?:w|va|var)h?)?")
# Closer than this to a limit's name, a column is a slip and not something else.
_MISSPELT = 0.8


class LimitColumn(NamedTuple):
    position: int
    factor: float  # to MW
    empty: float | None


def limit_name(cell: str) -> str | None:
    found = _NAME.fullmatch(column_key(spaced(without_unit(cell))).replace("_k_w", "_kw"))
    return f"{found[1]}_mw" if found else None


def is_power(unit: Unit | None) -> bool:
    return unit is not None and unit.measure == "mw" and not unit.is_energy


def limit_columns(header: Header, form: PriceFormat, block: str) -> dict[str, LimitColumn]:
    """A limit that was passed over would be broken, so a column that only looks like one is refused."""
    found = {}
    for name in LIMIT_NAMES:
        source, keys = (
            form.columns.get(name) or ColumnSource(),
            f"under `{block}`: `columns: {{{name}: {{from: NAME, unit: kW}}}}`",
        )
        own = [header.locate(each) for each in source.names]
        own = own or [n for n, cell in enumerate(header.names) if limit_name(cell) == name]
        if len(own) > 1 or (not own and name in form.columns):
            raise header.error(
                f"{'two columns give' if own else 'no column holds'} the {name}", f"Say which {keys}"
            )
        for position in own:
            said = (
                parse_unit(source.unit or ""),
                parse_unit(header.unit(position)),
                unit_in(header.names[position]),
            )
            if not (unit := next(filter(None, said), None)) or not is_power(unit):
                raise header.error(
                    "the limit has no unit of active power",
                    f"End it in _mw or _kw, or say so {keys}",
                    column=position,
                )
            found[name] = LimitColumn(position, source.sign * source.scale / unit.size, source.empty)
    taken = {column.position for column in found.values()}
    for position, cell in enumerate(header.names):
        missing = [name for name in LIMIT_NAMES if name not in found]
        if (
            position not in taken
            and "limit" in cell.casefold()
            and (near := nearest(column_key(cell), missing, _MISSPELT))
        ):
            raise header.error(
                "this is no standard name for a limit", f"The nearest is {show(near)}", column=position
            )
    return found
