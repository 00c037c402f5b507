"""Named columns of any format, and the one walker of paths such as `request.imp.0.id`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from . import limits
from .json_text import decode_json
from .mapping import EVERY, Column, fold, is_position, steps_of

Values = pa.Array | pa.ChunkedArray | list[Any]


class Columns:
    """Those of a header or a schema. `fetch` gives one by its place, from 0."""

    def __init__(self, names: Sequence[str], fetch: Callable[[int], Values], size: int) -> None:
        self.names, self.size, self._fetch = names, size, cache(fetch)
        self._opened: dict[str, list[Any] | None] = {}

    def find(self, column: Column) -> Values | None:
        if isinstance(column, int):
            return self._fetch(column - 1) if column <= len(self.names) else None
        if (values := self._named(str(column))) is not None:
            return values
        steps = steps_of(str(column))
        for cut in range(1, len(steps)):
            if (outer := self.opened(".".join(steps[:cut]), walks=False)) is not None:
                return inside(outer, steps[cut:])
        return None

    def opened(self, path: str, walks: bool = True) -> list[Any] | None:
        """A column of objects or lists as Python's own, also if it holds them as JSON text."""
        if self._opened.get(path) is None:
            values = self.find(path) if walks else self._named(path)
            if values is not None and not isinstance(values, list):
                values = values.cast(_times_as_text(values.type)).to_pylist()
            self._opened[path] = values and list(map(_from_json, values))
        return self._opened[path]

    def keys_under(self, path: str) -> Iterable[str]:
        objects = [one for one in self.opened(path) or () if type(one) is dict]
        return (f"{path}.{key}" for key in Records(objects).names)

    def places(self, name: str) -> list[int]:
        alike = [n for n, own in enumerate(self.names) if fold(own) == fold(name)]
        return [n for n in alike if self.names[n].strip() == name] or alike

    def _named(self, name: str) -> Values | None:
        return self._fetch(places[0]) if (places := self.places(name)) else None


class Records(Columns):
    """Dicts, of which any may lack a key or spell it otherwise. Only a schema gives an `order`."""

    def __init__(self, records: Sequence[Mapping[Any, Any]], order: Sequence[str] = ()) -> None:
        keys = (key for key in set().union(*records) if isinstance(key, str))
        names = order or sorted(key for key in keys if len(key) <= limits.FIELD_BYTES)
        self.records, self._has_order = records, bool(order)
        super().__init__(names, lambda n: self._values(names[n]), len(records))

    def find(self, column: Column) -> Values | None:
        return None if isinstance(column, int) and not self._has_order else super().find(column)

    def _values(self, key: str) -> list[Any]:
        spellings = {own for own in self.names if fold(own) == fold(key)}
        if len(spellings) == 1:
            return [record.get(key) for record in self.records]
        own_keys = (min(spellings.intersection(one), default=key) for one in self.records)
        return [one.get(key, one.get(own)) for one, own in zip(self.records, own_keys, strict=True)]


class Spread(Columns):
    """A row for each element of a list, as `*` asks for. A row with no element stays one row.

    The first of `lists` decides. In any other, the element counts whose `id` is that one's `impid`.
    A path with no `*` still gives one value for each of the `whole`'s rows.
    """

    def __init__(self, whole: Columns, lists: Sequence[str]) -> None:
        self._whole, self._elements = whole, {}
        self.rows = np.arange(whole.size)
        super().__init__(whole.names, whole._fetch, whole.size)
        steps = steps_of(lists[0])
        for path in (".".join(steps[: n + 1]) for n, step in enumerate(steps) if step == EVERY):
            found = [_listed(one) or [None] for one in self._lists(self, path)]
            copies = np.repeat(np.arange(self.size), list(map(len, found)))
            self._elements = {
                own: [each[n] for n in copies] for own, each in self._elements.items()
            }
            self._elements[path] = [element for some in found for element in some]
            self.rows, self.size, self._opened = self.rows[copies], len(copies), {}
        wanted = inside(self._elements[lists[0]], ["impid"]) or [None] * self.size
        for path in set(lists) - self._elements.keys():
            by_id = [
                {str(one.get("id")): one for one in _listed(some) if isinstance(one, Mapping)}
                for some in self._lists(whole, path)
            ]
            pairs = zip(self.rows.tolist(), wanted, strict=True)
            self._elements[path] = [by_id[row].get(str(impid)) for row, impid in pairs]

    def find(self, column: Column) -> Values | None:
        outer, every, inner = ".".join(steps_of(str(column))).rpartition(f".{EVERY}")
        if elements := self._elements.get(outer + every):
            return inside(elements, inner.split(".")[1:])
        return None if every else self._whole.find(column)

    def opened(self, path: str, walks: bool = True) -> list[Any] | None:
        return super().opened(path) if EVERY in steps_of(path) else self._whole.opened(path)

    @staticmethod
    def _lists(columns: Columns, path: str) -> list[Any]:
        return columns.opened(path.removesuffix(f".{EVERY}")) or [None] * columns.size


def inside(values: list[Any], steps: Sequence[str]) -> Any:
    """What lies at the end of a path in each value, or None if it leads nowhere in any."""
    if not steps:
        return values
    objects = [one if type(one) is dict else _as_object(one, steps[0]) for one in values]
    return Records(objects).find(".".join(steps))


def _as_object(value: Any, step: str) -> Mapping[Any, Any]:
    """A list goes by position, or if it is a map or has `key` and `value` objects, by key."""
    if isinstance(value, Mapping):
        return value
    elements = _listed(value)
    if is_position(step):
        return {step: elements[int(step)]} if int(step) < len(elements) else {}
    pairs = ((one.get("key"), one.get("value")) if type(one) is dict else one for one in elements)
    return {one[0]: one[-1] for one in pairs if type(one) is tuple and one and type(one[0]) is str}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else []


def _times_as_text(kind: pa.DataType) -> pa.DataType:
    """Python's own times hold neither nanoseconds nor years past 9999."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_times_as_text(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(kind.key_type, _times_as_text(kind.item_type))
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return pa.large_list(_times_as_text(kind.value_type))
    return pa.string() if pa.types.is_temporal(kind) else kind


def _from_json(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return decode_json(value.encode(errors="replace") if isinstance(value, str) else value)
    return value
