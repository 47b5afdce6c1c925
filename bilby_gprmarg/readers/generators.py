"""A waveform generator described by names and numbers, as files and options describe it."""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import bilby
import lalsimulation
from bilby.gw import WaveformGenerator

from .names import import_name, import_subclass

_SOURCES = "bilby.gw.source"
_FREQUENCIES = ("reference_frequency", "minimum_frequency", "maximum_frequency")


@dataclass(frozen=True)
class GeneratorSettings:
    """The arguments of a bilby waveform generator, with functions and classes given by name."""

    source_model: str = f"{_SOURCES}.lal_binary_black_hole"
    time_domain: bool | None = None  # None to go by the name of the model's first argument.
    conversion: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    generator_class: str = "WaveformGenerator"
    constructor: Mapping[str, Any] = field(default_factory=dict)
    duration: float = 4.0
    sampling_frequency: float = 2048.0
    start_time: float = 0.0

    @property
    def is_stock(self) -> bool:
        """Whether the source model is one of bilby's, which take an approximant's name."""
        return self.source_model.rpartition(".")[0] in ("", _SOURCES)

    @property
    def name(self) -> str:
        """The approximant, or else the source model."""
        approximant = self.arguments.get("waveform_approximant") if self.is_stock else None
        return approximant or self.source_model

    def __str__(self) -> str:
        shown = (f"{key}={x}" for key, x in self.arguments.items() if x not in (None, self.name))
        grid = f"{self.duration:g} s at {self.sampling_frequency:g} Hz"
        return ", ".join([self.name, grid, *shown])

    def with_model(self, name: str) -> "GeneratorSettings":
        """These settings for another approximant, or another source model (a dotted name).

        Options that belong to the old model are left behind: one of bilby's source models keeps
        only the frequencies, and any other function keeps the arguments that it accepts.
        """
        frequencies = {key: x for key, x in self.arguments.items() if key in _FREQUENCIES}
        if "." not in name and not inspect.isfunction(getattr(bilby.gw.source, name, None)):
            base = self
            if not self.is_stock:
                base = replace(self, source_model=GeneratorSettings.source_model, time_domain=None)
            return replace(base, arguments={**frequencies, "waveform_approximant": name})
        if name == self.source_model and not self.is_stock:
            return self
        accepted = inspect.signature(import_name(name, _SOURCES)).parameters
        changed = replace(
            self,
            source_model=name if "." in name else f"{_SOURCES}.{name}",
            time_domain=None,
            generator_class="WaveformGenerator",
            constructor={},
        )
        inherited = frequencies if self.is_stock or changed.is_stock else self.arguments
        if not any(item.kind is item.VAR_KEYWORD for item in accepted.values()):
            # bilby takes any other named argument for a parameter.
            named = {key for key, item in accepted.items() if item.kind is item.KEYWORD_ONLY}
            inherited = {key: value for key, value in inherited.items() if key in named}
        return replace(changed, arguments=inherited)

    def with_arguments(self, arguments: Mapping[str, Any]) -> "GeneratorSettings":
        """These settings with more waveform arguments."""
        return replace(self, arguments={**self.arguments, **arguments})

    def create(self) -> WaveformGenerator:
        """The generator itself."""
        generator_class = import_subclass(
            self.generator_class, (WaveformGenerator,), "bilby.gw.waveform_generator"
        )
        if (
            self.is_stock
            and ".lal_" in self.source_model
            and "GWSignal" not in self.generator_class
        ):
            _check_approximant(self.arguments.get("waveform_approximant"))
        conversion = self.conversion
        if conversion is None and "binary_neutron_star" in self.source_model:
            conversion = "convert_to_lal_binary_neutron_star_parameters"
        function = import_name(self.source_model, _SOURCES)
        by_name = next(iter(inspect.signature(function).parameters), "").startswith("t")
        time_domain = by_name if self.time_domain is None else self.time_domain
        domain = "time" if time_domain else "frequency"
        generator = generator_class(
            duration=self.duration,
            sampling_frequency=self.sampling_frequency,
            start_time=self.start_time,
            parameter_conversion=conversion and import_name(conversion, "bilby.gw.conversion"),
            waveform_arguments=dict(self.arguments),
            **{f"{domain}_domain_source_model": function},
            **self.constructor,
        )
        samples = self.duration * self.sampling_frequency
        if abs(samples - round(samples)) > 1e-6:
            raise ValueError(
                f"{self.duration:g} s at {self.sampling_frequency:g} Hz is not a whole number of "
                "samples. Change the duration or the sampling frequency."
            )
        return generator


def _check_approximant(name: str | None) -> None:
    known = [
        lalsimulation.GetStringFromApproximant(number)
        for number in range(lalsimulation.NumApproximants)
        if lalsimulation.SimInspiralImplementedFDApproximants(number)
        or lalsimulation.SimInspiralImplementedTDApproximants(number)
    ]
    if name is None or name in known:
        return
    try:
        lalsimulation.GetApproximantFromString(name)  # It also reads names with a PN order.
    except RuntimeError:
        close = difflib.get_close_matches(name, known, n=3)
        hint = f"The nearest are {', '.join(close)}." if close else "Check the spelling."
        raise ValueError(
            f"LALSimulation has no approximant {name!r}. {hint} "
            "For any other model, give its source function, as in module.function."
        ) from None
