"""The likelihood that bilby_pipe's settings ask for, and those of them that cannot be followed."""

import os
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from .description import CURVE_OPTIONS, LIKELIHOOD_OPTIONS
from .pipe_settings import files_of, locate
from .text import FilePath, read_json

_STOCK = "GravitationalWaveTransient"
# These give the stock likelihood, or stand in for it.
_FOLLOWED = {
    "bilby": {f"{prefix}{_STOCK}" for prefix in ("", "ROQ", "MB", "RelativeBinning")},
    "bilby_gprmarg": {"GPRMarginalizedLikelihood", "RelativeBinningGPRLikelihood"},
}
_OWN_CODE = ("main_input_class", "generation_input_class", "analysis_input_class")


def likelihood_options(args: Namespace, path: FilePath) -> dict[str, Any]:
    """The arguments that bilby_pipe would give the likelihood, of the settings in ``path``."""
    from bilby_pipe.utils import convert_detectors_input, convert_string_to_dict

    options = {name: getattr(args, name) for name in LIKELIHOOD_OPTIONS}
    if args.likelihood_type not in (_STOCK, f"ROQ{_STOCK}"):
        options["jitter_time"] = True  # bilby_pipe passes it to no other class.
    if "geocent" not in args.time_reference:
        options["time_marginalization"] = False  # As bilby quietly makes it.
    if args.calibration_marginalization:
        files = files_of(args.calibration_lookup_table, "calibration-lookup-table", path)
        usual = {
            x: locate(f"{x}_calibration_file.h5", path)
            for x in convert_detectors_input(args.detectors)
        }
        options["calibration_lookup_table"] = usual | files
        options["number_of_response_curves"] = args.number_of_response_curves
    if "." in args.likelihood_type and args.extra_likelihood_kwargs:
        extra = convert_string_to_dict(args.extra_likelihood_kwargs) or {}
        extra = {key.replace("-", "_"): value for key, value in extra.items()}
        options |= {
            x: extra[x] for x in ("calibration_marginalization", *CURVE_OPTIONS) if x in extra
        }
    return options


def likelihood_fault(
    args: Namespace, unknown: Mapping[str, str], path: FilePath
) -> Exception | None:
    """Why the settings of ``path``, ``args`` and the ``unknown`` ones, cannot be followed."""
    if causes := list(_obstacles(args, unknown, path)):
        return ValueError(
            f"The analysis of {path} cannot be repeated here: {'; '.join(causes)}. Give "
            "--bilby-pipe a copy of its settings without that. Or make an error model with "
            "'gprmarg build', which it does not affect, and use that in a run of your own."
        )
    return None


def _is_followed(likelihood_type: str) -> bool:
    package, dot, _ = likelihood_type.partition(".")
    return likelihood_type.rpartition(".")[2] in _FOLLOWED.get(package if dot else "bilby", ())


def _obstacles(args: Namespace, unknown: Mapping[str, str], path: FilePath) -> Iterator[str]:
    if not _is_followed(args.likelihood_type):
        yield f"likelihood-type = {args.likelihood_type} is not bilby's usual likelihood"
    for name in _OWN_CODE:
        value = getattr(args, name, None)
        if value is not None and not value.startswith("bilby_pipe."):
            yield f"{name.replace('_', '-')} = {value} sets it up with code of its own"
    if os.path.basename(args.analysis_executable or "bilby_pipe_analysis") != "bilby_pipe_analysis":
        yield f"analysis-executable = {args.analysis_executable} samples it with code of its own"
    if unknown.get("convert-to-flat-in-component-mass", "false").lower() in ("true", ""):
        yield "convert-to-flat-in-component-mass changes the prior after sampling"
    if args.reweighting_configuration and (changed := _reweighted(args, path)):
        yield (
            f"reweighting-configuration changes {', '.join(changed)} after sampling, though such "
            "settings could go in the file itself"
        )


def _reweighted(args: Namespace, path: FilePath) -> list[str]:
    """What reweighting changes, apart from trading a fast likelihood for the stock one."""
    from bilby_pipe.utils import convert_string_to_dict

    text = args.reweighting_configuration
    if "{" in text:
        changes = convert_string_to_dict(text)
    elif os.path.isfile(file := locate(text, path)):
        changes = read_json(file)
    else:
        return [f"whatever the missing {text} names"]
    changes = {key.replace("_", "-"): value for key, value in changes.items()}
    if _is_followed(changes.get("likelihood-type", "")):
        del changes["likelihood-type"]
    return list(changes)
