"""Go from a stock analysis to a validated posterior.

Trains where the posterior is, samples, validates, and repeats until the posterior holds.
A --result serves as the pilot run; with a bilby_pipe file alone, the pilot is sampled first:

  gprmarg run --bilby-pipe event.ini --accurate SEOBNRv4_opt --npool 8

The same command resumes after an interruption, or goes on with a larger --budget.
The exit status is 3 if the posterior is not trustworthy.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import options, values
from .validate import NOT_TRUSTWORTHY

if TYPE_CHECKING:
    from ..readers.description import Analysis
    from ..readers.generators import GeneratorSettings

_EXTERNAL = {"cpnest", "dnest4", "emcee", "kombine", "nestle", "ptemcee", "pymc"}
_EXTERNAL |= {"pymultinest", "ultranest", "zeus"}


def add_arguments(parser: ArgumentParser) -> None:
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
    options.add_models(parser)
    options.add_detectors(parser)


def run(arguments: Namespace) -> int:
    import bilby

    from . import calibration, likelihood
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
    slow, fast = models = both_models(arguments, analysis)
    sampling = _sampler_options(arguments, analysis)
    generation = _generation(analysis, fast)
    priors = likelihood.priors_to_sample(analysis)
    if arguments.sample_phase:
        analysis = _with_phase_marginalization(analysis, False)
    likelihood.check_pilot(analysis, priors)
    check_models(arguments, analysis, *models)
    check_phase_marginalization(arguments, analysis, *models)
    network = read_network(arguments, analysis, fast, with_data=True)
    likelihood.check_arrival(analysis, priors, network)
    calibration.match_calibration(network, priors)
    calibration.check_curves(analysis, network, priors)
    print_summary(analysis, models, network, priors, sampling)
    plain = bilby.gw.GravitationalWaveTransient(network, fast.create())
    old_window = likelihood.check_same_data(plain, analysis)

    settings = {
        "accurate model": vars(slow),
        "fast model": vars(fast),
        "priors": priors,
        "likelihood options": analysis.options,
        "sampler options": sampling,
        "seed": arguments.seed,
        "pilot run": analysis.result and analysis.result.posterior.iloc[0].to_dict(),
    }
    with claimed(stem, settings, plain.noise_log_likelihood()):
        accurate, spent = slow.create(), 0
        if analysis.result is None:
            generators, kept = (accurate, fast.create()), Path(f"{stem}_trial_calls")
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
        return _analyse(
            arguments, stem, (stock, accurate, priors, analysis.result), sampling, spent
        )


def _with_phase_marginalization(analysis: "Analysis", wanted: bool) -> "Analysis":
    if bool(analysis.options.get("phase_marginalization")) == wanted:
        raise ValueError("--sample-phase would have no effect, since phase is not marginalized.")
    return replace(analysis, options={**analysis.options, "phase_marginalization": wanted})


def _check_budget(budget: int | None) -> None:
    from ..workflow.rounds import LEAST_BUDGET

    if budget is not None and budget < (least := LEAST_BUDGET):
        raise ValueError(f"A budget of {budget} buys no validated model. Give at least {least}.")


def _analyse(
    arguments: Namespace, stem: Path, given: tuple[Any, Any, Any, Any], sampling: Any, spent: int
) -> int:
    """``given`` are the stock likelihood, the accurate generator, the priors and the pilot.

    ``spent`` accurate calls have been made already.
    """
    import bilby
    import numpy as np

    from ..diagnostics.reweighting import reweight
    from ..workflow.analysis import run_analysis

    bilby.core.utils.random.seed(arguments.seed)
    np.random.seed(arguments.seed % 2**32)  # noqa: NPY002 (emcee starts from this state.)
    stock, accurate, priors, pilot = given
    calls = {"npool": arguments.npool, "seed": arguments.seed}
    calls["progress"] = not arguments.no_progress
    targets = options.given(arguments, "efficiency", "budget")
    done = run_analysis(
        stock,
        accurate,
        priors,
        pilot,
        outdir=stem.parent,
        label=stem.name,
        **targets,
        **calls,
        **sampling,
    )
    print(
        f"\n{done.report}\nAccurate calls in all: {spent + done.accurate_calls}\n"
        f"Error model: {stem}_error_model.h5\n"
        f"Posterior:   {stem.parent / done.result.label}_result.hdf5",
        flush=True,
    )
    if arguments.reweight:
        exact = reweight(
            done.likelihood, accurate, done.result, checkpoint=f"{stem}_calls", **calls
        )
        exact.save_to_file(outdir=str(stem.parent), extension="hdf5")
        print(f"Reweighted:  {stem.parent / exact.label}_result.hdf5")
    return 0 if done.report.trustworthy else NOT_TRUSTWORTHY


def _sampler_options(arguments: Namespace, analysis: "Analysis") -> dict[str, Any]:
    from bilby.core.sampler import get_sampler_class

    if arguments.sampler is None:
        analysis.require("sampling")
    found = {"sampler": "dynesty", **analysis.sampling}
    if arguments.sampler not in (None, found["sampler"]):
        found = {"sampler": arguments.sampler}
    own = ("outdir", "label", "npool", "seed", "save", "efficiency", "budget", "progress")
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
