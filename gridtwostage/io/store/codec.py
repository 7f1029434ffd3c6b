"""How values are held in HDF5: arrays as datasets, scalars as attributes, records as groups.

The `Record`s beside this file say which values a file holds, and under what names.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from types import NoneType, UnionType
from typing import Any, Protocol, get_args, get_type_hints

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
_Z_SINCE_3 = "; then each {}'s energy price in currency/MWh, and the position of each tap and capacitor"
_REQUIRED = object()
_WIDEST = {"i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}


def label_units(dataset: h5py.Dataset, name: str) -> None:
    units = _Z_UNITS if name == "z" else next((u for end, u in _UNITS.items() if name.endswith(end)), None)
    if units:
        version = int(dataset.file.attrs.get("format_version", 1)) if name == "z" else 0
        units += _Z_SINCE_3.format("device" if version >= 5 else "battery") * (version >= 3)

        dataset.attrs["units"] = units


def clean(value: Any) -> Any:
    """HDF5 text holds no NUL, nor the surrogates that stand for undecodable bytes in a file name."""
    return value.replace("\0", "").encode(errors="replace").decode() if isinstance(value, str) else value


class Codec(Protocol):
    def write(self, group: h5py.Group, name: str, value: Any) -> None: ...

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any: ...


@dataclass(frozen=True)
class Attribute:
    """A scalar, or with `dump` and `load` anything that they turn into one."""

    dump: Callable[[Any], Any] = clean
    load: Callable[[Any], Any] = lambda value: value

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        group.attrs[name] = self.dump(value)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        value = group.attrs[name]
        return self.load(value.item() if isinstance(value, np.generic) else value)


def choice(*choices: str) -> Attribute:
    def known(value: str) -> str:
        if value not in choices:
            raise ValueError(f"{value!r} is not one of {choices}")
        return value

    return Attribute(load=known)


def block(kind: Any) -> Attribute:
    """A block of the scenario file, as JSON with that file's own keys."""
    return Attribute(
        lambda value: json.dumps(value.as_block()), lambda text: kind.from_block(json.loads(text))
    )


class _Array:
    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        packing = {"compression": "gzip", "compression_opts": 1} if value.size > 1000 else {}
        label_units(group.create_dataset(name, data=value, **packing), name)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        values = np.asarray(group[name][()])
        # Kernels are compiled for one width and byte order, and a file may have any.
        return values.astype(_WIDEST.get(values.dtype.kind, values.dtype), copy=False)


class _Matrix:
    _PARTS = ("data", "indices", "indptr")

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        matrix = group.create_group(name)
        matrix.attrs["shape"] = value.shape
        for part in self._PARTS:
            matrix[part] = getattr(value, part)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        matrix = group[name]
        data, indices, starts = (matrix[part][()] for part in self._PARTS)
        if indices.dtype.kind != "i" or starts.dtype.kind != "i" or starts[-1] != len(data):
            raise ValueError(f"the indices of `{name}` do not fit its entries")
        found = csr_array((data, indices, starts), shape=tuple(matrix.attrs["shape"]))
        # SciPy's own kernels trust the indices too, and by default it checks only their count.
        found.check_format(full_check=True)
        if (np.diff(starts) < 0).any():
            raise ValueError(f"the rows of `{name}` are out of order")
        return found


@dataclass(frozen=True)
class Texts:
    """A tuple of texts, or of flat records, each as one JSON text."""

    record: "Record | None" = None

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        texts = [json.dumps(self.record.as_dict(item)) if self.record else clean(item) for item in value]
        group.create_dataset(name, (len(texts),), h5py.string_dtype())[:] = np.array(texts, object)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        texts = group[name].asstr()[()]
        return tuple(self.record.from_dict(json.loads(text)) if self.record else text for text in texts)


SCALAR, ARRAY, MATRIX, TEXTS = Attribute(), _Array(), _Matrix(), Texts()
MAPPING = Attribute(json.dumps, json.loads)
NUMBERS = Attribute(json.dumps, lambda text: tuple(json.loads(text)))  # a short tuple


@dataclass(frozen=True)
class Field:
    """A value that a file may lack, or whose name in the code is not the stored one."""

    codec: Codec
    absent: Any = _REQUIRED  # what a file without it means; a value equal to this is not written
    attribute: str | None = None

    def is_absent(self, value: Any) -> bool:
        return value is None if self.absent is None else self.absent is not _REQUIRED and value == self.absent


def optional(codec: Codec = SCALAR) -> Field:
    return Field(codec, None)


class Record:
    """A group. `fields` are its stored names; `tag` tells it from the other records that may stand there.

    `check` sees each value that is read, and raises `ValueError` if it is damaged.
    """

    def __init__(
        self,
        tag: str,
        build: Callable[..., Any],
        check: Callable[[Any], None] | None = None,
        /,
        **fields: Codec | Field,
    ) -> None:
        self.tag, self.build, self.check = tag, build, check
        self.fields = {
            name: each if isinstance(each, Field) else Field(each) for name, each in fields.items()
        }

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        child = group.create_group(name)
        child.attrs["kind"] = self.tag
        self.write_into(child, value)

    def write_into(self, group: h5py.Group, value: Any) -> None:
        for name, item in self._items(value):
            if not self.fields[name].is_absent(item):
                self.fields[name].codec.write(group, name, item)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        return self.read_from(group[name], given)

    def read_from(self, group: h5py.Group, given: dict[str, Any] | None = None, **own: Any) -> Any:
        """`own` are values of this record that lie elsewhere, and `given` those that `Elsewhere` asks for."""
        for name, field in self.fields.items():
            there = name in group or name in group.attrs or field.absent is _REQUIRED
            own[field.attribute or name] = (
                field.codec.read(group, name, given or {}) if there else field.absent
            )
        return self._built(own)

    def as_dict(self, value: Any) -> dict[str, Any]:
        return {name: item for name, item in self._items(value) if not self.fields[name].is_absent(item)}

    def from_dict(self, stored: dict[str, Any]) -> Any:
        values = {}
        for name, field in self.fields.items():
            item = stored[name] if field.absent is _REQUIRED else stored.get(name, field.absent)
            values[field.attribute or name] = tuple(item) if isinstance(item, list) else item
        return self._built(values)

    def _built(self, values: dict[str, Any]) -> Any:
        for name, kinds in _scalar_kinds(self.build).items():
            if name in values and not isinstance(values[name], kinds):
                raise ValueError(f"`{name}` holds {values[name]!r:.40}, which is of the wrong type")
        value = self.build(**values)
        if self.check:
            self.check(value)
        return value

    def _items(self, value: Any) -> list[tuple[str, Any]]:
        return [(name, getattr(value, field.attribute or name)) for name, field in self.fields.items()]


@cache
def _scalar_kinds(build: Any) -> dict[str, tuple[type, ...]]:
    """The fields that are annotated as scalars, each with the types that it may hold."""
    allowed = {float: (float, int), int: (int,), str: (str,), bool: (bool, int), NoneType: (NoneType,)}
    options = {
        name: get_args(hint) if isinstance(hint, UnionType) else (hint,)
        for name, hint in get_type_hints(build).items()
    }
    return {
        name: sum((allowed[each] for each in own), ())
        for name, own in options.items()
        if all(each in allowed for each in own)
    }


class Either:
    """One of several records, told apart by their tags."""

    def __init__(self, *records: Record) -> None:
        self.records = records

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        next(each for each in self.records if each.build is type(value)).write(group, name, value)

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        return next(each for each in self.records if each.tag == group[name].attrs["kind"]).read(
            group, name, given
        )


class Elsewhere:
    """A value that the file holds once, in another place."""

    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        pass

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        return given[name]


def renamed(attribute: str, codec: Codec | Field) -> Field:
    """A value whose name in the code is not the stored one."""
    return (
        replace(codec, attribute=attribute) if isinstance(codec, Field) else Field(codec, attribute=attribute)
    )


def all_of(codec: Codec | Field, names: str) -> dict[str, Codec | Field]:
    return dict.fromkeys(names.split(), codec)
