"""One description of an analysis, whichever files it came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw.detector import InterferometerList

from .generators import GeneratorSettings
from .noise import Curve

MARGINALIZED = {
    "time_marginalization": "geocent_time",
    "phase_marginalization": "phase",
    "distance_marginalization": "luminosity_distance",
}
LIKELIHOOD_OPTIONS = (
    "reference_frame",
    "time_reference",
    "jitter_time",
    "calibration_marginalization",
    *MARGINALIZED,
)
# Of a likelihood that marginalizes over calibration.
CURVE_OPTIONS = ("calibration_lookup_table", "number_of_response_curves", "starting_index")


@dataclass(frozen=True)
class Analysis:
    """An analysis as far as its files describe it.

    Attributes
    ----------
    waveform
        The approximate model.
    starts_with_band
        Whether the run's waveform had no lowest frequency but the detectors'.
    priors
        As the files state them, or as a result kept them.
    placeholders
        Those of a result's priors that stand in for what its likelihood marginalized.
    original_priors
        Reads them as they were before a likelihood fixed what it marginalizes.
    calibration
        Reads the priors on calibration, where ``priors`` lack them.
    time_prior
        What bilby_pipe adds to priors that have none on the arrival time.
    trigger_time, index
        Which of a bilby_pipe file's segments and injections this is.
    bands
        Each detector's lowest and highest frequency, or None where only the data tell.
    noise
        The noise curve of each detector that has one apart from the data.
    data
        Reads the detectors with their data and noise. It may be slow, so it is put off.
    simulated
        Whether the data are drawn from the noise curves, and so tell nothing about them.
    options
        Of the likelihood, among ``LIKELIHOOD_OPTIONS`` and ``CURVE_OPTIONS``.
    sampling
        ``sampler`` and its options, for ``bilby.run_sampler``.
    generation
        The function that completes a posterior, if a file names one.
    cosmology
        An astropy cosmology, if a file names one.
    faults
        What is wrong with a part: "priors", "time", "likelihood", "sampling" or "samples". It stops
        only a command that needs that part.
    notes
        What a user should know of how the files were read.
    """

    waveform: GeneratorSettings | None = None
    starts_with_band: bool = False
    priors: PriorDict | None = None
    placeholders: Mapping[str, Any] = field(default_factory=dict)
    original_priors: Callable[[], PriorDict | None] | None = None
    calibration: Callable[[], PriorDict] | None = None
    time_prior: Mapping[str, Any] = field(default_factory=dict)
    trigger_time: float | None = None
    index: int = 0
    result: Result | None = None
    bands: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)
    noise: Mapping[str, Curve] = field(default_factory=dict)
    data: Callable[[], InterferometerList] | None = None
    simulated: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    sampling: Mapping[str, Any] = field(default_factory=dict)
    generation: str | None = None
    cosmology: Any = None
    faults: Mapping[str, Exception] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def require(self, *parts: str) -> None:
        """Raise what is wrong with any of these parts."""
        for part in parts:
            if part in self.faults:
                raise self.faults[part]

    def mended(self, *parts: str) -> "Analysis":
        """The analysis once something else has supplied these parts."""
        faults = {part: fault for part, fault in self.faults.items() if part not in parts}
        return replace(self, faults=faults)

    def noting(self, note: str) -> "Analysis":
        """The analysis with one more note."""
        return replace(self, notes=(*self.notes, note))

    def overlaid(self, later: "Analysis") -> "Analysis":
        """This analysis, with each part that ``later`` gives taken from there."""
        given = {}
        for item in fields(self):
            value = getattr(later, item.name)
            if value is not None and not (isinstance(value, Mapping | int) and not value):
                given[item.name] = value
        if later.waveform is not None:
            given["starts_with_band"] = later.starts_with_band
        if later.data is not None:
            given["simulated"] = later.simulated
        if later.bands:
            given["bands"] = {x: band or self.bands.get(x) for x, band in later.bands.items()}
        supplied = [part for part in ("priors", "sampling") if part in given]
        given["faults"] = {**self.mended(*supplied).faults, **later.faults}
        given["notes"] = tuple(dict.fromkeys(self.notes + later.notes))
        return replace(self, **given)


def is_time(name: str) -> bool:
    """Whether a parameter is an arrival time: at the geocentre, or at a detector such as H1."""
    detector = name.removesuffix("_time")
    return name.endswith("_time") and (detector == "geocent" or detector.isupper())
