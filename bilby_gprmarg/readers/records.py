"""Read a pickle without running it.

A pickle names the functions that rebuild it, and may name any. Here none of them is called. Arrays
of numbers are rebuilt, and every other object becomes an inert record of what the file said.
"""

import pickle
from typing import Any, BinaryIO

import numpy as np


class Record:
    """What a pickle said about an object: its class's name, arguments, attributes and items.

    A class or function that the pickle only names is a subclass, with ``module`` and ``kind``.
    """

    module = kind = ""
    arguments: tuple[Any, ...]
    state: Any
    items: list[Any]

    def __new__(cls, *arguments: Any, **_: Any) -> "Record":
        record = super().__new__(cls)
        record.arguments, record.state, record.items = arguments, {}, []
        return record

    def __call__(self, *arguments: Any) -> "Record":
        return Record(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items.append((key, value))

    def extend(self, items: list[Any]) -> None:
        self.items.extend(items)

    def append(self, item: Any) -> None:
        self.items.append(item)

    def __getitem__(self, name: str) -> Any:
        """An attribute, whether bilby keeps it public, private or mangled."""
        mangled = (key for key in self.state if key.endswith(f"__{name}"))
        for key in (name, f"_{name}", *mangled):
            if key in self.state:
                return self.state[key]
        raise KeyError(name)

    def get(self, name: str, default: Any = None) -> Any:
        """An attribute that some versions of bilby lack."""
        try:
            return self[name]
        except KeyError:
            return default


class Quantity(Record):
    """An array of a subclass, such as astropy's with a unit. ``value`` holds its numbers."""

    @property
    def value(self) -> Any:
        array = np.empty(0)
        array.__setstate__(self.state[0])
        return array[()]


def load(file: BinaryIO) -> Any:
    """What a pickle holds, with a :class:`Record` for each object."""
    return _InertUnpickler(file).load()


def _array(subtype: Any, *_: Any) -> Any:
    return np.empty(0) if subtype.kind == "ndarray" else Quantity()


def _from_buffer(buffer: Any, dtype: Any, shape: Any, order: Any, axes: Any = None) -> Any:
    array = np.frombuffer(buffer, dtype)  # It refuses to read addresses of objects.
    if order == "K" and axes is not None:
        return array.reshape(shape).transpose(axes)
    return array.reshape(shape, order=order)


def _scalar(dtype: Any, content: Any) -> Any:
    return np.frombuffer(content, dtype)[0] if dtype.itemsize else ""


def _dill_array(make: Any, arguments: tuple[Any, ...], state: Any, attributes: Any = None) -> Any:
    array = np.empty(0)
    array.__setstate__(state)
    return array


_MAKERS: dict[tuple[str, str], Any] = {
    ("numpy", "dtype"): np.dtype,
    ("numpy", "_reconstruct"): _array,
    ("numpy", "_frombuffer"): _from_buffer,
    ("numpy", "scalar"): _scalar,
    ("dill", "_create_array"): _dill_array,
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),  # Bytes, in old protocols.
    ("__builtin__", "bytes"): lambda: b"",
}


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if maker := _MAKERS.get((module.partition(".")[0], name)):
            return lambda *arguments: maker(*arguments)  # A pickle can set attributes on this.
        return type("Record", (Record,), {"module": module, "kind": name})
