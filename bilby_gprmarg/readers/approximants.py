"""What is known of an approximant by its name: who provides it, and what it can describe."""

import difflib
import multiprocessing
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

import lalsimulation

_PYSEOBNR = (
    "pyseobnr",
    "Install GSL's headers (libgsl-dev), then pip install 'bilby_gprmarg[eob]'.",
)
# Models outside LALSimulation, which bilby reaches through its gwsignal interface.
GWSIGNAL = {
    "SEOBNRv5HM": _PYSEOBNR,
    "SEOBNRv5PHM": _PYSEOBNR,
    "SEOBNRv5EHM": _PYSEOBNR,
    "TEOBResumSDALI": (
        "EOBRun_module",
        "Install the Dali branch of TEOBResumS, which provides it.",
    ),
}
ECCENTRIC = ("SEOBNRv5EHM", "TEOBResumSDALI", "EccentricFD", "EccentricTD", "TaylorF2Ecc")
REFERENCE_IS_START = ("SEOBNRv5EHM",)
_HIGHER_MODES = re.compile(r"HM|XO4a|XPNR|NRSur|NRHybSur")
_TIDAL = re.compile(r"Tid|NSBH|Taylor|TEOB|SEOBNRv[24]T|NR_hdf5|ExternalPython")
_NEEDS_DATA = re.compile(r"ROM|Sur|surrogate")
_DATA_HOME = "https://git.ligo.org/waveforms/software/lalsuite-waveform-data"


@cache
def _in_lal() -> dict[str, int]:
    return {
        lalsimulation.GetStringFromApproximant(number): number
        for number in range(lalsimulation.NumApproximants)
        if lalsimulation.SimInspiralImplementedFDApproximants(number)
        or lalsimulation.SimInspiralImplementedTDApproximants(number)
    }


def _as_lal_spells(name: str) -> str:
    """LAL takes a name in any case, as GWTC-1's IMRPhenomPV2."""
    return next((known for known in _in_lal() if known.lower() == name.lower()), name)


def check_available(name: str) -> None:
    """Refuse a name that no model has, or whose package is not installed."""
    if name in GWSIGNAL:
        package, remedy = GWSIGNAL[name]
        if find_spec(package) is None:
            raise ValueError(
                f"{name} comes from {package}, through gwsignal, but that is missing. {remedy}"
            )
        return
    plain = re.sub(r"(newtonian|(zero|one|two|three|four|pseudo).*PN)$", "", name, flags=re.I)
    if _as_lal_spells(plain) not in _in_lal():  # LAL also reads a PN order from a name.
        close = difflib.get_close_matches(name, [*_in_lal(), *GWSIGNAL], n=3)
        hint = f"The nearest are {', '.join(close)}." if close else "Check the spelling."
        raise ValueError(
            f"LALSimulation has no approximant {name!r}. {hint} "
            "For any other model, give its source function, as in module.function."
        )


def ignores_precession(name: str) -> bool:
    """Whether this model is known to take only aligned spins, or none."""
    if (name := _as_lal_spells(name)) not in _in_lal():
        return name in ("SEOBNRv5HM", "SEOBNRv5EHM")
    with suppress(RuntimeError):  # LAL's table leaves some models out.
        support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(_in_lal()[name])
        return support in (
            lalsimulation.SIM_INSPIRAL_SPINLESS,
            lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN,
        )
    return False


def ignores_tides(name: str) -> bool:
    """Whether this model is known to be one of black holes alone."""
    name = _as_lal_spells(name)
    return (name in _in_lal() or name in GWSIGNAL) and _TIDAL.search(name) is None


def has_higher_modes(name: str) -> bool:
    """Whether this model is known to have modes beyond the (2, 2)."""
    return _HIGHER_MODES.search(_as_lal_spells(name)) is not None


def check_data_files(name: str, call: Callable[[], object]) -> None:
    """Refuse a reduced-order model or surrogate, ``name``, if ``call`` finds its data missing.

    Only LAL knows which file it wants, and says so once a process, on standard error. So a child
    makes the call. These models are fast, and no other is called.
    """
    if not _NEEDS_DATA.search(_as_lal_spells(name)):
        return
    with tempfile.TemporaryFile("w+", errors="replace") as log:

        def child() -> None:
            os.dup2(log.fileno(), 2)
            with suppress(Exception):
                call()

        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
        log.seek(0)
        said = log.read()
    if missing := re.search(r"resolve data file '?([\w.+-]+)|path to the ROM data", said):
        wanted = f"the data file {missing[1]}" if missing[1] else "its data files"
        raise ValueError(
            f"{name} needs {wanted}, which pip does not bring. LALSuite publishes such files at "
            f"{_DATA_HOME}. Set LAL_DATA_PATH to the folder that holds them."
        )
