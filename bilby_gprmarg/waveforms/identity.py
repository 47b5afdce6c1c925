"""Say which waveform model a generator is, in plain values that a file can hold.

An identity has everything that sets the waveform and can be read without calling it: the source
function, its code and the constants that it captured, the parameter conversion, the generator's
class, the grid, and every waveform argument. It cannot see a global variable or a file that the
function reads.
"""

import ast
import dis
import functools
import hashlib
import inspect
import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

import lal
import numpy as np
from bilby.gw import WaveformGenerator

Identity = dict[str, Any]
# bilby writes these into the user's LAL dictionary at every call, from other arguments.
_REWRITTEN = {"lambda1", "lambda2", "ampO", "phaseO", "spinO", "tideO"}
# Functions of these packages are known by name, so that an upgrade makes no new model of them.
_LIBRARIES = ("bilby", "bilby_gprmarg", "lal", "lalsimulation", "numpy", "scipy")
_DEEPEST = 4


def identity(generator: WaveformGenerator) -> Identity:
    """The generator's source model, conversion, class, options and grid."""
    model = generator.frequency_domain_source_model or generator.time_domain_source_model
    options = dict(generator.waveform_arguments)
    rewritten = _REWRITTEN | {"ModeArray"} if options.get("mode_array") is not None else _REWRITTEN
    arguments = {
        name: _lal_dictionary(value, rewritten) if isinstance(value, lal.Dict) else plain(value)
        for name, value in options.items()
    }
    return {
        "source_model": _path(model or generator),
        "waveform_arguments": arguments,
        "captured": _captured(model, 0),
        "code": _code(model),
        "conversion": plain(generator.parameter_conversion),
        "generator_class": _path(generator),
        "generator_options": plain(generator.meta_data),
        "duration": float(generator.duration),
        "sampling_frequency": float(generator.sampling_frequency),
        "start_time": float(generator.start_time or 0),
    }


def model_name(described: Mapping[str, Any]) -> str:
    """A short name for the generator with this :func:`identity`."""
    fallback = described["source_model"].rpartition(".")[2]
    return str(described["waveform_arguments"].get("waveform_approximant", fallback))


def plain(value: Any, depth: int = 0) -> Any:
    """``value`` as JSON can hold it. An object becomes the text ``<its name: what sets it>``."""
    if hasattr(value, "unit") and hasattr(value, "value"):  # An astropy quantity.
        return f"<Quantity: {_digest(plain(value.value))} {value.unit}>"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [plain(item, depth) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth) for key, item in value.items()}
    if isinstance(value, lal.Dict):
        return _lal_dictionary(value, set())
    if isinstance(value, set | frozenset):
        details = json.dumps(sorted(json.dumps(plain(item, depth)) for item in value))
    elif isinstance(value, os.PathLike | complex | bytes):
        details = str(value)
    else:
        details = _digest([_code(value), _captured(value, depth + 1)])
    return f"<{_path(value).rpartition('.')[2]}: {details}>"


def is_unknown(recorded: Any) -> bool:
    """Whether a recorded option is an object of which only the type was kept, as in format 1."""
    return isinstance(recorded, str) and recorded.startswith("<") and ": " not in recorded


def _lal_dictionary(dictionary: Any, ignored: set[str]) -> str:
    from lalsimulation.gwsignal.core.utils import from_lal_dict

    entries = sorted(item for item in from_lal_dict(dictionary).items() if item[0] not in ignored)
    return f"<Dict: {', '.join(f'{name}={value!r}' for name, value in entries)}>"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def _path(item: Any) -> str:
    while isinstance(item, functools.partial):
        item = item.func
    return f"{getattr(item, '__module__', '')}.{getattr(item, '__name__', type(item).__name__)}"


def _is_library(item: Any) -> bool:
    return _path(item).partition(".")[0] in _LIBRARIES


def _code(function: Any) -> str | None:
    """A hash of a user's function that comments, layout and Python's version leave alone."""
    while isinstance(function, functools.partial):
        function = function.func
    if not callable(function) or _is_library(function):
        return None
    function = function if inspect.isroutine(function) else type(function).__call__
    with suppress(OSError, TypeError, SyntaxError):
        return _digest(ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    if not hasattr(function, "__code__"):
        return None
    # Typed at a prompt, so that only the compiled form is left.
    return _digest(
        [
            [code.co_code.hex(), code.co_names, plain([x for x in code.co_consts if _is_fixed(x)])]
            for code in _nested(function.__code__)
        ]
    )


def _captured(item: Any, depth: int) -> dict[str, Any]:
    """The constants that a closure, a partial function, a method or an object carries.

    What it changes as it runs, such as a count of its calls or a cache, is no part of the model.
    """
    if depth > _DEEPEST or item is None:
        return {}
    if isinstance(item, functools.partial):
        bound = {f"argument {i}": value for i, value in enumerate(item.args)} | item.keywords
        return _captured(item.func, depth) | plain(bound, depth)
    if inspect.ismethod(item):
        return _captured(item.__func__, depth) | _captured(item.__self__, depth)
    if inspect.isfunction(item):
        values = {f"default {i}": value for i, value in enumerate(item.__defaults__ or ())}
        values |= item.__kwdefaults__ or {}
        for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):  # Not yet assigned.
                values[name] = cell.cell_contents
        changing = [item]
    else:
        values = dict(getattr(item, "__dict__", {})) if not inspect.isclass(item) else {}
        changing = [
            method
            for name, method in inspect.getmembers(type(item), inspect.isfunction)
            if name not in ("__init__", "__post_init__")
        ]
    assigned = {
        step.argval
        for function in changing
        for code in _nested(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname in ("STORE_DEREF", "STORE_ATTR")
    }
    return {
        name: plain(value, depth)
        for name, value in sorted(values.items())
        if name not in assigned and _is_fixed(value)
    }


def _is_fixed(value: Any) -> bool:
    """Whether this kind of value cannot change once it is captured."""
    if isinstance(value, tuple | frozenset):
        return all(map(_is_fixed, value))
    kinds = bool | int | float | complex | str | np.generic | os.PathLike | functools.partial
    return value is None or isinstance(value, kinds) or inspect.isfunction(value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
