"""bilby prior files: one ``name = Prior(...)`` or ``name = number`` a line.

bilby's own reader passes arguments to ``eval``, and takes a byte-order mark or an indented
comment for a parameter. This one reads the same syntax, and computes nothing but arithmetic.
"""

import ast
import json
import math
import operator
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import BaseJointPriorDist, DeltaFunction, JointPrior, Prior, PriorDict
from bilby.core.utils import decode_bilby_json
from bilby.gw.prior import BBHPriorDict, BNSPriorDict

from .cosmology import PRINTED, cosmology_of, from_printed
from .names import import_name, import_subclass
from .text import FilePath, read_text

_PRIOR_MODULES = ("bilby.core.prior", "bilby.gw.prior")
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "nan": math.nan}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos")},
    "deg2rad": math.radians,
    "radians": math.radians,
    "arccos": math.acos,
    # What the repr of a prior may wrap its arguments in.
    "float64": float,
    "int64": int,
    "str_": str,
    "array": list,
    "Unit": str,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_STRING = r"""('[^']*'|"[^"]*")"""


def read_priors(path: FilePath, prior_class: type[PriorDict] | None = None) -> PriorDict:
    """Read a bilby prior file (text or JSON), or one that bilby ships, by its name.

    Unless ``prior_class`` is given, priors on a binary's masses make a ``BBHPriorDict``, or with
    tides a ``BNSPriorDict``, so that constraints on derived masses hold.

    Parameters
    ----------
    path
        The file, or the name of one of bilby's.
    prior_class
        The subclass of ``PriorDict`` to make.

    Returns
    -------
    PriorDict
        With every prior and constraint in the file.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind. A missing one gives FileNotFoundError.
    """
    shipped = Path(bilby.gw.prior.DEFAULT_PRIOR_DIR) / path
    text = read_text(shipped if shipped.is_file() and not Path(path).exists() else path)
    if not text.lstrip().startswith("{"):
        return parse_priors(_entries(text, path), prior_class)
    try:
        priors = json.loads(text, object_hook=decode_json)
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{path} is not a whole bilby prior ({error}). Save it again.") from error
    if not isinstance(priors, PriorDict):
        raise ValueError(f"{path} is JSON, but not a prior. Give a file from PriorDict.to_json.")
    return priors


def parse_priors(
    entries: Iterable[tuple[str, str, str]], prior_class: type[PriorDict] | None = None
) -> PriorDict:
    """Priors from (name, text, where) triples. ``where`` tells a message the entry's place."""
    priors: dict[str, Prior] = {}
    joint: dict[str, Any] = {}  # What an entry can refer to: distributions, and its cosmology.
    conversion = None
    for name, text, where in entries:
        if name in priors:
            raise ValueError(f"{where} gives {name} a second prior. Remove one of them.")
        if name == "conversion_function":
            conversion = import_name(text.strip())
            continue
        try:
            # A label's backslashes are LaTeX, whether or not they were doubled.
            source = re.sub(r"\\\\?", r"\\\\", text.strip())
            if printed := PRINTED.search(source):
                joint["_cosmology"] = from_printed(printed)
                source = source.replace(printed[0], "_cosmology")
            value = _evaluate(ast.parse(source, mode="eval").body, joint)
            if isinstance(value, BaseJointPriorDist):
                joint[name] = value
            else:
                priors[name] = value if isinstance(value, Prior) else _fixed(value)
        except Exception as error:  # Each prior class has its own way to refuse its arguments.
            cause = error.msg if isinstance(error, SyntaxError) else str(error).rstrip(".")
            raise ValueError(
                f"{where} has a prior for {name} that cannot be read: {cause}. "
                "Write a number, or a prior such as Uniform(minimum=25, maximum=35)."
            ) from error
    if not priors:
        raise ValueError("The prior has no entries. Give a line for each parameter.")
    prior_class = prior_class or _class_for(priors)
    return prior_class(dictionary=priors, conversion_function=conversion)


def decode_json(item: dict[str, Any]) -> Any:
    """bilby's JSON hook, except that it calls only prior classes and leaves functions as names."""
    if item.get("__function__") or item.get("__class__"):
        return f"{item['__module__']}.{item['__name__']}"
    if item.get("__cosmology__"):
        return cosmology_of(item.get("cosmology") or item["__name__"], item)
    if item.get("__prior_dict__"):
        if "content" in item:
            return item["content"]
        prior_class = import_subclass(f"{item['__module__']}.{item['__name__']}", (PriorDict,))
        entries = {name: value for name, value in item.items() if not name.startswith("__")}
        shared: dict[tuple[str, ...], BaseJointPriorDist] = {}
        for prior in entries.values():
            if isinstance(prior, JointPrior):  # Each was saved with its own copy.
                prior.dist = shared.setdefault(tuple(prior.dist.names), prior.dist)
        return prior_class(
            {name: x if isinstance(x, Prior) else _fixed(x) for name, x in entries.items()}
        )
    if item.get("__prior__"):
        name = f"{item['__module__']}.{item['__name__']}"
        prior_class = import_subclass(name, (Prior, BaseJointPriorDist))
        for bound in ("minimum", "maximum"):
            if isinstance(item["kwargs"].get(bound), str):
                _number(item["kwargs"][bound])
        # bilby would put a flat prior in the place of one that refuses its arguments.
        return prior_class(**_with_functions(item["kwargs"]))
    return decode_bilby_json(item)


def _entries(text: str, path: FilePath) -> Iterator[tuple[str, str, str]]:
    """Each ``name = value``, without comments. A value goes on until its brackets close."""
    entry, start = "", 0
    for number, line in enumerate(text.split("\n"), start=1):
        line = re.sub(_STRING + "|#.*", lambda match: match[1] or "", line).strip()
        if not line:
            continue
        entry, start = f"{entry} {line}", start if entry else number
        bare = re.sub(_STRING, "", entry)
        if bare.count("(") > bare.count(")"):
            continue
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or not name.isidentifier():
            raise ValueError(
                f"Line {start} of {path} is not of the form 'name = prior'. "
                "Correct it, or start it with # if it is a comment."
            )
        yield name, value.rstrip(",;"), f"Line {start} of {path}"
        entry = ""
    if entry:
        raise ValueError(f"Line {start} of {path} opens a bracket that never closes. Close it.")


def _evaluate(node: ast.expr, joint: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.List(items) | ast.Tuple(items):
            return [_evaluate(item, joint) for item in items]
        case ast.Dict(keys, items):
            pairs = zip(keys, items, strict=True)
            return {_evaluate(key, joint): _evaluate(item, joint) for key, item in pairs if key}
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_number(_evaluate(operand, joint)))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*(_number(_evaluate(x, joint)) for x in (left, right)))
        case ast.Name() | ast.Attribute():
            # As in bilby, any other name is a string without its quotes.
            name = ast.unparse(node)
            return joint.get(name, _CONSTANTS.get(_bare(node), name))
        case ast.Call(function, [argument], []) if _bare(function) in _FUNCTIONS:
            return _FUNCTIONS[_bare(function)](_evaluate(argument, joint))
        case ast.Call(ast.Name() | ast.Attribute() as function, positional, keywords):
            prior_class = import_subclass(
                ast.unparse(function), (Prior, BaseJointPriorDist), *_PRIOR_MODULES
            )
            named = {str(keyword.arg): _evaluate(keyword.value, joint) for keyword in keywords}
            for bound in ("minimum", "maximum", "peak", "mu", "sigma", "alpha"):
                if isinstance(named.get(bound), str):
                    _number(named[bound])
            return prior_class(*(_evaluate(x, joint) for x in positional), **_with_functions(named))
    raise ValueError(f"{ast.unparse(node)} is not a number, a string or a prior")


def _bare(node: ast.expr) -> str:
    return re.sub(r"^(np|numpy|math)\.", "", ast.unparse(node))


def _with_functions(arguments: dict[str, Any]) -> dict[str, Any]:
    """Conditional priors name their function."""
    return {
        key: import_name(value)
        if key in ("condition_func", "conversion_function") and isinstance(value, str)
        else value
        for key, value in arguments.items()
    }


def _number(value: Any) -> float:
    if not isinstance(value, int | float) or math.isnan(value):
        raise ValueError(f"{value!r} is not a number")
    return value


def _fixed(value: Any) -> DeltaFunction:
    return DeltaFunction(peak=float(_number(value)))


def _class_for(priors: dict[str, Prior]) -> type[PriorDict]:
    if not priors.keys() & {"chirp_mass", "total_mass", "mass_1", "mass_1_source"}:
        return PriorDict
    return BNSPriorDict if any(name.startswith("lambda_") for name in priors) else BBHPriorDict
