"""Estimate the fast model's bias, for one accurate call.

Prints each parameter's Cutler-Vallisneri bias in units of its statistical error, at the
best sample of a run or at the point given by --at:

  gprmarg bias --result outdir/event_result.json --accurate SEOBNRv4_opt
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from . import options, values

if TYPE_CHECKING:
    from ..readers.description import Analysis

# The detectors' response takes the sky frame, whichever frame was sampled.
_SKY_FRAME = {"azimuth": "ra", "zenith": "dec"}


def add_arguments(parser: ArgumentParser) -> None:
    options.add_files(parser)
    group = parser.add_argument_group("the estimate")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    group.add_argument(
        "--at", type=values.parameter, metavar="NAME=VALUE", help="the source's parameters", **many
    )
    group.add_argument(
        "--vary", metavar="NAME", help="the free parameters (default: the prior's)", **many
    )
    group.add_argument(
        "--threshold",
        type=values.positive,
        metavar="SIGMA",
        help="the bias that calls for a correction (default: 0.5)",
    )
    options.add_models(parser)
    options.add_detectors(parser)


def run(arguments: Namespace) -> None:
    from ..diagnostics.bias import cutler_vallisneri_bias
    from .checks import check_models
    from .inputs import read_analysis
    from .models import both_models
    from .network import read_network
    from .summary import print_summary

    analysis = read_analysis(arguments)
    slow, fast = models = both_models(arguments, analysis)
    point, names = _source(arguments, analysis)
    check_models(arguments, analysis, *models)
    network = read_network(arguments, analysis, fast)
    print_summary(analysis, models, network)
    threshold = options.given(arguments, "threshold")
    generators = slow.create(), fast.create()
    print(cutler_vallisneri_bias(*generators, network, point, names, analysis.priors, **threshold))


def _source(arguments: Namespace, analysis: "Analysis") -> tuple[dict[str, float], list[str]]:
    """The source and its free parameters, in the prior's own parametrization.

    A sample also holds derived parameters, which would hide a change in those they derive from.
    """
    from ..readers.description import MARGINALIZED
    from ..training.priors import fixed_values, is_free

    analysis.require("priors")
    priors, stated = analysis.priors or {}, dict(arguments.at or ())
    if not priors and (analysis.result is not None or not arguments.vary):
        raise ValueError(
            "Nothing says which parameters are free. Give --prior, --result or --bilby-pipe, "
            "or else the whole source with --at and the free parameters with --vary."
        )
    free = [name for name, prior in priors.items() if is_free(prior)]
    free += [x for key, x in MARGINALIZED.items() if analysis.options.get(key)]
    if "time" in analysis.faults:  # bilby_pipe would add its prior.
        free.append("geocent_time")
    free = list(dict.fromkeys(map(_in_sky_frame, filter(_is_of_source, free))))
    point = {name: x for name, x in fixed_values(priors).items() if _is_of_source(name)}
    wanted = {*point, *free}
    if analysis.result is not None:
        point |= _best_sample(analysis, stated, wanted | {"geocent_time", "ra", "dec"})
    if strange := [name for name in stated if priors and name not in wanted | {"geocent_time"}]:
        raise ValueError(f"The prior has no {strange[0]}. Use its names: {', '.join(free)}.")
    point |= stated
    if missing := [name for name in free if name not in point]:
        raise ValueError(f"The source has no {', '.join(missing)}. Give each with --at NAME=VALUE.")
    return point, arguments.vary or free


def _is_of_source(name: str) -> bool:
    return name != "time_jitter" and not name.startswith("recalib_")


def _in_sky_frame(name: str) -> str:
    is_arrival = len(name) == 7 and name.endswith("_time") and name[1].isdigit()
    return "geocent_time" if is_arrival else _SKY_FRAME.get(name, name)


def _best_sample(
    analysis: "Analysis", stated: dict[str, float], names: set[str]
) -> dict[str, float]:
    assert analysis.result is not None
    posterior = analysis.result.posterior
    if "log_likelihood" not in posterior:
        raise ValueError("The samples have no log_likelihood column to pick the best by. Add one.")
    distance = "luminosity_distance"
    marginalized = analysis.options.get("distance_marginalization") and distance not in stated
    if marginalized and distance in posterior and posterior[distance].nunique() == 1:
        raise ValueError(
            "The run marginalized over distance and did not reconstruct it, so the SNR is "
            f"unknown. Give --at {distance}=VALUE."
        )
    best = posterior.loc[posterior["log_likelihood"].idxmax()]
    return {name: float(best[name]) for name in posterior if name in names}
