"""Dataclasses as HDF5 groups: arrays become datasets, scalars become attributes, and fields keep their names.

Reading is led by the type hints, so a file never names a class. A field that a file lacks takes its default.
"""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np
from scipy.sparse import csr_array

_UNITS = {
    "_mw": "MW",
    "_mvar": "Mvar",
    "_mva": "MVA",
    "_mwh": "MWh",
    "_kv": "kV",
    "_pu": "pu",
    "_rate": "share of slots",
    "_rates": "share of slots",
    "seconds": "s",
    "_per_hour": "currency/h",
    "block_costs": "currency/h",
    "violation_price": "currency/h",
    "_multipliers": "currency/h per pu^2",
}
_Z_UNITS = "substation voltage in pu^2, block in MW, then each diesel unit in MW"
_hints = cache(get_type_hints)


def label_units(dataset: h5py.Dataset, name: str) -> None:
    units = _Z_UNITS if name == "z" else next((u for end, u in _UNITS.items() if name.endswith(end)), None)
    if units:
        dataset.attrs["units"] = units


def write_fields(group: h5py.Group, value: Any, skip: tuple[str, ...] = ()) -> None:
    for field in fields(value):
        if field.name not in skip:
            _write(group, field.name, getattr(value, field.name), skip)


def _write(group: h5py.Group, name: str, value: Any, skip: tuple[str, ...]) -> None:
    if value is None:
        return
    if isinstance(value, np.ndarray):
        packing = {"compression": "gzip", "compression_opts": 1} if value.size > 1000 else {}
        label_units(group.create_dataset(name, data=value, **packing), name)
    elif isinstance(value, csr_array):
        matrix = group.create_group(name)
        matrix.attrs["shape"] = value.shape
        for part in ("data", "indices", "indptr"):
            matrix[part] = getattr(value, part)
    elif hasattr(value, "as_block"):
        if block := value.as_block():
            group.attrs[name] = json.dumps(block)
    elif is_dataclass(value):
        child = group.create_group(name)
        child.attrs["kind"] = type(value).__name__.lower()
        write_fields(child, value, skip)
    elif isinstance(value, tuple):
        texts = [item if isinstance(item, str) else json.dumps(vars(item)) for item in value]
        group.create_dataset(name, (len(texts),), h5py.string_dtype())[:] = np.array(
            [_clean(t) for t in texts], object
        )
    else:
        group.attrs[name] = json.dumps(value) if isinstance(value, dict) else _clean(value)


def _clean(value: Any) -> Any:
    """HDF5 text holds no NUL, nor the surrogates that stand for undecodable bytes in a file name."""
    return value.replace("\0", "").encode(errors="replace").decode() if isinstance(value, str) else value


def read_fields(group: h5py.Group, kind: Any, **given: Any) -> Any:
    """`given` supplies fields by name, at any depth."""
    values = {}
    for name, hint in _hints(kind).items():
        if name in given:
            values[name] = given[name]
        elif name in group:
            values[name] = _read_item(group[name], hint, given)
        elif name in group.attrs:
            values[name] = _read_scalar(group.attrs[name], _choices(hint)[0])
        elif NoneType in get_args(hint):
            values[name] = None
    return kind(**values)


def _choices(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _read_item(item: h5py.Group | h5py.Dataset, hint: Any, given: dict[str, Any]) -> Any:
    if hint is csr_array:
        parts = tuple(item[part][()] for part in ("data", "indices", "indptr"))
        return csr_array(parts, shape=tuple(item.attrs["shape"]))
    if isinstance(item, h5py.Group):
        kind = next(kind for kind in _choices(hint) if kind.__name__.lower() == item.attrs["kind"])
        return read_fields(item, kind, **given)
    if get_origin(hint) is not tuple:
        return item[()]
    kind, texts = get_args(hint)[0], item.asstr()[()]
    if kind is str:
        return tuple(texts)
    entries = (json.loads(text).items() for text in texts)
    return tuple(kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entry}) for entry in entries)


def _read_scalar(value: Any, hint: Any) -> Any:
    if hasattr(hint, "from_block"):
        return hint.from_block(json.loads(value))
    if get_origin(hint) is dict:
        return json.loads(value)
    if get_origin(hint) is Literal and value not in get_args(hint):
        raise ValueError(f"{value!r} is not one of {get_args(hint)}")
    return value.item() if isinstance(value, np.generic) else value
