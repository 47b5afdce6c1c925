"""Groups of options that several subcommands take.

An option that has a default elsewhere is None until given, so a file's setting can stand in.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from ..discovery import module_names
from . import values

DETECTORS = ("detectors", "channels", "psd", "asd", "strain")
FIT = ("representation", "kernel", "jitter")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    found = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in found.items() if value is not None}


def refuse_unused(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    """Stop if the ``arguments`` set any of the ``names``, which for a ``reason`` do nothing."""
    if unused := [f"--{name.replace('_', '-')}" for name in given(arguments, *names)]:
        raise ValueError(f"{' and '.join(unused)} would have no effect {reason}.")


def add_files(parser: ArgumentParser, samples: bool = True) -> Any:
    group = parser.add_argument_group(
        "the analysis",
        "Settings come from --data, then --result, then --bilby-pipe, then the other options;\n"
        "the later wins.",
    )
    group.add_argument(
        "--result", metavar="FILE", help="a bilby result, a PESummary file or an HDF5 release"
    )
    add_label(group)
    group.add_argument("--bilby-pipe", metavar="FILE", help="a bilby_pipe configuration file")
    group.add_argument(
        "--trigger-time",
        type=values.non_negative,
        metavar="GPS",
        help="if that file names an event, or lists several times",
    )
    group.add_argument(
        "--data", metavar="FILE", help="a bilby_pipe data dump, or a pickled InterferometerList"
    )
    group.add_argument(
        "--strain",
        type=values.detector_file,
        nargs="+",
        action="extend",
        metavar="NAME=FILE",
        help="each detector's time series, such as GWOSC's, to make the data from",
    )
    if samples:
        group.add_argument("--prior", metavar="FILE", help="a bilby prior file")
        group.add_argument("--samples", metavar="FILE", help="posterior samples, as text or HDF5")
    return group


def add_label(group: Any) -> None:
    group.add_argument("--analysis", metavar="LABEL", help="which one, in a file of several")


def add_models(
    parser: ArgumentParser, accurate_default: str | None = None, several: bool = False
) -> None:
    """Add the options that name the models to a ``parser``.

    --accurate is required unless it has an ``accurate_default``, and may take ``several`` models.

    Parameters
    ----------
    parser
        Gains the options that name the models.
    accurate_default
        In words. Without one, --accurate is required.
    several
        Whether --accurate takes more than one model.
    """
    group = parser.add_argument_group(
        "the waveform models",
        "A MODEL is an approximant's name, a source model given as module.function, or\n"
        "a generator's class. The accurate one may be a folder of simulations.",
    )
    pairs: dict[str, Any] = {"type": values.assignment, "nargs": "+", "action": "extend"}
    group.add_argument(
        "--accurate",
        metavar="MODEL",
        required=accurate_default is None,
        help="the slow model" + (f" (default: {accurate_default})" if accurate_default else ""),
        **({"nargs": "+", "action": "extend"} if several else {}),  # type: ignore[arg-type]
    )
    group.add_argument("--approximate", metavar="MODEL", help="the fast model (default: the run's)")
    for role in ("accurate", "approximate"):
        text = f"more waveform arguments of the {role} model"
        group.add_argument(f"--{role}-arguments", metavar="NAME=VALUE", help=text, **pairs)
    group.add_argument(
        "--conversion", metavar="FUNCTION", help="parameter conversion, as module.function"
    )
    for name, unit, text in (
        ("duration", "S", "of the data (default: the run's, or 4)"),
        ("sampling-frequency", "HZ", "of the data (default: the run's, or 2048)"),
        ("accurate-sampling-frequency", "HZ", "a higher rate, if the ringdown needs one"),
        ("reference-frequency", "HZ", "of both models (default: the run's, or bilby's 50)"),
    ):
        group.add_argument(f"--{name}", type=values.positive, metavar=unit, help=text)


def add_detectors(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the detectors", "Give a noise curve as H1=FILE, or as FILE for every detector."
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    names = group.add_mutually_exclusive_group()
    names.add_argument("--detectors", metavar="NAME", help="such as H1 L1 V1", **many)
    names.add_argument(
        "--channels", metavar="NAME", help="outputs of the model that are data, as LISA's", **many
    )
    for kind, text in (("psd", "power"), ("asd", "amplitude")):
        text = f"{text} spectral density: a file, or the name of one of bilby's"
        group.add_argument(
            f"--{kind}", type=values.detector_file, metavar="[NAME=]FILE", help=text, **many
        )
    for edge, check, default in (
        ("minimum", values.non_negative, "20"),
        ("maximum", values.positive, "Nyquist"),
    ):
        text = f"of the band (default: the run's, or {default})"
        group.add_argument(f"--{edge}-frequency", type=check, metavar="HZ", help=text)


def add_fit(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the fit")
    group.add_argument(
        "--representation",
        choices=("auto", "aligned", *module_names("model.representations")),
        help="(default: auto)",
    )
    group.add_argument(
        "--kernel",
        choices=module_names("gp.kernels"),
        help="(default: matern52)",
    )
    group.add_argument(
        "--jitter", type=values.non_negative, help="added to the kernel's diagonal (default: fit)"
    )


def add_overwrite(group: Any) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def add_plots(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("plots")
    group.add_argument("--plots", metavar="FOLDER", help="draw the diagnostic plots here")
    add_overwrite(group)
    return group
