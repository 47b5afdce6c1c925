"""Go from a stock analysis to a validated posterior.

Samples the fast model as a pilot, and then does what 'gprmarg reanalyze' does with that run.
A --result serves as the pilot:

  gprmarg run --bilby-pipe event.ini --accurate SEOBNRv4_opt --npool 8

The same command resumes after an interruption, or goes on with a larger --budget.
The exit status is 3 if the posterior is not trustworthy.
"""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import options, values

if TYPE_CHECKING:
    from ..readers.description import Analysis
    from ..readers.generators import GeneratorSettings

_EXTERNAL = {"cpnest", "dnest4", "emcee", "kombine", "nestle", "ptemcee", "pymc"}
_EXTERNAL |= {"pymultinest", "ultranest", "zeus"}


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, several=False).add_argument(
        "--resample",
        action="store_true",
        default=None,
        help="sample the corrected likelihood from the prior, and do not move the pilot's samples",
    )


def add_shared(parser: ArgumentParser, several: bool) -> Any:
    """Add what 'reanalyze' takes too, with one accurate model or ``several``. Returns the group."""
    files = options.add_files(parser, samples=False)
    files.add_argument("--prior", metavar="FILE", help="a bilby prior file")
    group = parser.add_argument_group("the run")
    for name, kind, metavar, text in (
        ("efficiency", values.fraction, "X", "of reweighting, at which to stop (default: 0.9)"),
        ("budget", values.count, "N", "the most accurate calls to spend (default: 1000)"),
        ("sampler", str, "NAME", "(default: the run's, or dynesty)"),
    ):
        group.add_argument(f"--{name}", type=kind, metavar=metavar, help=text)
    group.add_argument(
        "--sampler-options",
        type=values.assignment,
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="for bilby.run_sampler, on top of the run's",
    )
    group.add_argument(
        "--sample-phase", action="store_true", help="though the run marginalized over it"
    )
    group.add_argument(
        "--reweight",
        action="store_true",
        help="finish with the accurate model's own posterior, for one more call a sample",
    )
    for name, kind, default, text in (
        ("outdir", str, "outdir_gprmarg", "folder"),
        ("label", str, "gprmarg", "the start of each file's name"),
        ("npool", values.count, 1, "processes"),
        ("seed", values.seed, 1, "random seed"),
    ):
        text += " (default: %(default)s)"
        group.add_argument(f"--{name}", type=kind, default=default, help=text)
    group.add_argument("--no-progress", action="store_true", help="hide our progress bars")
    group.add_argument(
        "--no-modes",
        action="store_true",
        help="for precessing spins, make one call a point and do without the harmonics",
    )
    options.add_models(parser, several=several)
    options.add_detectors(parser)
    return group


def run(arguments: Namespace) -> int:
    return analyse(arguments, [arguments.accurate], is_reanalysis=False)


def analyse(arguments: Namespace, names: list[str], is_reanalysis: bool) -> int:
    """Read and check the analysis, and run it with the accurate models of these ``names``.

    Parameters
    ----------
    arguments
        The command's options.
    names
        As --accurate gave them.
    is_reanalysis
        Whether the command is 'reanalyze' and not 'run'.
    """
    import bilby

    from ..readers.catalogues import CatalogueSettings
    from . import calibration, finish, likelihood
    from .checks import check_models, check_phase_marginalization
    from .claim import claimed
    from .inputs import read_analysis
    from .models import both_models
    from .network import read_network
    from .summary import print_summary
    from .trial import try_models

    if Path(arguments.label).name != arguments.label or not arguments.label:
        raise ValueError(f"The label {arguments.label!r} is no file name. Put folders in --outdir.")
    stem = Path(arguments.outdir).expanduser() / arguments.label
    _check_budget(arguments.budget)
    analysis = read_analysis(arguments)
    analysis.require("samples")
    pairs = [both_models(Namespace(**vars(arguments) | {"accurate": x}), analysis) for x in names]
    slow, fast = models = pairs[0]
    if arguments.reweight and isinstance(slow, CatalogueSettings):
        raise ValueError("--reweight needs a waveform at each sample, which a catalogue lacks.")
    may_sample = not getattr(arguments, "no_fallback", False)
    sampling = _sampler_options(arguments, analysis) if may_sample else {}
    generation = _generation(analysis, fast)
    priors = likelihood.priors_to_sample(analysis)
    if arguments.sample_phase:
        analysis = _with_phase_marginalization(analysis, False)
    likelihood.check_pilot(analysis, priors)
    for pair in pairs:
        check_models(arguments, analysis, *pair)
        check_phase_marginalization(arguments, analysis, *pair)
    network = read_network(arguments, analysis, fast, with_data=True)
    likelihood.check_arrival(analysis, priors, network)
    calibration.match_calibration(network, priors)
    calibration.check_curves(analysis, network, priors)
    for other, _ in pairs[1:]:
        print(f"Accurate:    {other}")
    print_summary(analysis, models, network, priors, None if is_reanalysis else sampling)
    plain = bilby.gw.GravitationalWaveTransient(network, fast.create())
    old_window = likelihood.check_same_data(plain, analysis)

    settings = {
        "accurate model": _described(slow)
        if len(pairs) == 1
        else [_described(x) for x, _ in pairs],
        "fast model": vars(fast),
        "priors": priors,
        "likelihood options": analysis.options,
        "sampler options": sampling,
        "seed": arguments.seed,
        "pilot run": analysis.result and analysis.result.posterior.iloc[0].to_dict(),
    }
    with claimed(stem, settings, plain.noise_log_likelihood()):
        accurate = {Path(x).name: pair[0].create() for x, pair in zip(names, pairs, strict=True)}
        if len(accurate) < len(names):
            raise ValueError("Two accurate models would share a name. Rename one folder.")
        spent = 0
        if analysis.result is None and not isinstance(slow, CatalogueSettings):
            generators, kept = (slow.create(), fast.create()), Path(f"{stem}_trial_calls")
            spent = try_models(arguments, generators, priors, analysis.options, kept)
        bilby.core.utils.random.seed(arguments.seed)
        analysis = calibration.with_curves(analysis, network, priors, stem)
        # Only a pilot run calls the stock likelihood often enough to repay its table.
        table = f"{stem}_distances.npz" if analysis.result is None else None
        free = priors.copy()  # A likelihood fixes those that it marginalizes.
        stock = likelihood.stock_likelihood(analysis, priors, network, fast.create(), table)
        if analysis.result is not None and not old_window:
            ran = stock
            if arguments.sample_phase:
                before = _with_phase_marginalization(analysis, True)
                ran = likelihood.stock_likelihood(before, free, network, fast.create())
            likelihood.check_same_likelihood(ran, analysis.result)
        sampling = {"save": "hdf5", "conversion_function": generation, **sampling}
        if stock.calibration_marginalization:
            sampling["meta_data"] = {"calibration_curves": calibration.curve_record(analysis)}
        if analysis.result is not None and old_window:
            analysis.result.log_noise_evidence = math.nan  # The user has chosen the new window.
        given = finish.Prepared(stock, accurate, priors, analysis.result, sampling, spent)
        return finish.finish(arguments, stem, given, is_reanalysis)


def _described(model: "GeneratorSettings") -> dict[str, Any]:
    return {item.name: getattr(model, item.name) for item in fields(model)}


def _with_phase_marginalization(analysis: "Analysis", wanted: bool) -> "Analysis":
    if bool(analysis.options.get("phase_marginalization")) == wanted:
        raise ValueError("--sample-phase would have no effect, since phase is not marginalized.")
    return replace(analysis, options={**analysis.options, "phase_marginalization": wanted})


def _check_budget(budget: int | None) -> None:
    from ..workflow.rounds import LEAST_BUDGET

    if budget is not None and budget < LEAST_BUDGET:
        raise ValueError(
            f"A budget of {budget} buys no validated model. Give at least {LEAST_BUDGET}."
        )


def _sampler_options(arguments: Namespace, analysis: "Analysis") -> dict[str, Any]:
    from bilby.core.sampler import get_sampler_class

    if arguments.sampler is None:
        analysis.require("sampling")
    found = {"sampler": "dynesty", **analysis.sampling}
    if arguments.sampler not in (None, found["sampler"]):
        found = {"sampler": arguments.sampler}
    own = ["outdir", "label", "npool", "seed", "save", "efficiency", "budget", "progress"]
    own += ["size", "fallback", "resample", "modes"]
    stated = dict(arguments.sampler_options or ())
    if clash := [name for name in own if name in stated]:
        raise ValueError(f"{clash[0]} is set by this command. Drop it from the sampler's options.")
    if "seed" in found:
        found["sampling_seed"] = found["seed"]
    found = {name: value for name, value in found.items() if name not in own} | stated
    name, remedy = found["sampler"], "Install it, or choose another, as with --sampler dynesty."
    try:
        sampler = get_sampler_class(name)
    except (ImportError, ValueError) as error:
        raise ValueError(f"bilby finds no sampler {name!r} here. {remedy}") from error
    # bilby has classes for samplers that it does not bring, and looks only when it starts one.
    package = sampler.__name__.lower()
    if (
        sampler.__module__.startswith("bilby.core")
        and package in _EXTERNAL
        and not find_spec(package)
    ):
        raise ValueError(f"The sampler {name} is not installed. {remedy}")
    if sampler.sampling_seed_key is not None:
        found.setdefault("sampling_seed", arguments.seed)
    return found


def _generation(analysis: "Analysis", fast: "GeneratorSettings") -> Any:
    """The function that completes a posterior, and draws its marginalized parameters."""
    from ..readers.names import import_name

    name = analysis.generation
    for source, short in (("binary_black_hole", "bbh"), ("binary_neutron_star", "bns")):
        if name is None and source in fast.source_model:
            name = f"generate_all_{short}_parameters"
    return name and import_name(name, "bilby.gw.conversion")
