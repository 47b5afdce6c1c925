"""A waveform generator described by names and numbers, as files and options describe it."""

import inspect
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import bilby
from bilby.gw import WaveformGenerator

from .approximants import ECCENTRIC, GWSIGNAL, REFERENCE_IS_START, check_available
from .names import import_name, import_subclass

_SOURCES, _CLASSES = "bilby.gw.source", "bilby.gw.waveform_generator"
_BLACK_HOLES = f"{_SOURCES}.lal_binary_black_hole"
_NEUTRON_STARS = f"{_SOURCES}.lal_binary_neutron_star"
_ECCENTRIC = f"{_SOURCES}.lal_eccentric_binary_black_hole_no_spins"
_GWSIGNAL = f"{_CLASSES}.GWSignalWaveformGenerator"
FREQUENCIES = ("reference_frequency", "minimum_frequency", "maximum_frequency")
# Source models of the ROQ, relative-binning and multibanded likelihoods, and their own arguments.
_ACCELERATED = re.compile(
    r"bilby\.gw\.source\.(?:lal_)?(binary_\w+?)_(roq|relative_binning|frequency_sequence)"
)
_NODES = re.compile(r"frequency_nodes.*|.*_indices|frequency_bin_edges|fiducial|frequencies")


@dataclass(frozen=True)
class GeneratorSettings:
    """The arguments of a bilby waveform generator, with functions and classes given by name."""

    source_model: str = _BLACK_HOLES
    time_domain: bool | None = None  # None to go by the name of the model's first argument.
    conversion: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    generator_class: str = "WaveformGenerator"
    constructor: Mapping[str, Any] = field(default_factory=dict)
    duration: float = 4.0
    sampling_frequency: float = 2048.0
    start_time: float = 0.0

    @property
    def is_gwsignal(self) -> bool:
        """Whether the generator is bilby's for gwsignal, which has no use for a source model."""
        return self.generator_class.endswith("GWSignalWaveformGenerator")

    @property
    def is_stock(self) -> bool:
        """Whether the source model is one of bilby's, which take an approximant's name."""
        return self.is_gwsignal or self.source_model.rpartition(".")[0] in ("", _SOURCES)

    @property
    def name(self) -> str:
        """The approximant, or else the source model."""
        approximant = self.arguments.get("waveform_approximant") if self.is_stock else None
        return approximant or self.source_model

    def frequency(self, name: str) -> float:
        """The "minimum" or "reference" frequency, with the default of bilby's source model."""
        usual = {"minimum": 20.0, "reference": 50.0}[name]
        return self.arguments.get(
            f"{name}_frequency", 10.0 if self.source_model == _ECCENTRIC else usual
        )

    def __str__(self) -> str:
        shown = [
            f"{key}={x}"
            for key, x in {**self.arguments, **self.constructor}.items()
            if x is not None and str(x) != self.name
        ]
        route = self.generator_class if self.is_gwsignal else self.source_model
        through = "" if route in (self.name, _BLACK_HOLES) else f" through {route.split('.')[-1]}"
        grid = f"{self.duration:g} s at {self.sampling_frequency:g} Hz"
        return ", ".join([self.name + through, grid, *shown])

    def with_model(self, name: str) -> "GeneratorSettings":
        """These settings for another approximant, source model or generator class.

        The last two have dotted names, unless they are bilby's. Options that belong to the old
        model are left behind: one of bilby's source models keeps only the frequencies, and any
        other function keeps the arguments that it accepts.
        """
        frequencies = {key: x for key, x in self.arguments.items() if key in FREQUENCIES}
        if self.source_model == _ECCENTRIC:  # Its defaults are not those of the others.
            frequencies |= self._stated_frequencies()
        plain = replace(self, time_domain=None, generator_class="WaveformGenerator", constructor={})
        modules = (bilby.gw.source, bilby.gw.waveform_generator)
        if "." not in name and not any(callable(getattr(x, name, None)) for x in modules):
            reached = self.is_gwsignal or "gwsignal" in self.source_model
            base = (
                self if self.is_stock and not reached else replace(plain, source_model=_BLACK_HOLES)
            )
            if self.source_model == _ECCENTRIC and name not in ECCENTRIC:
                base = replace(base, source_model=_BLACK_HOLES)
            return replace(base, arguments={**frequencies, "waveform_approximant": name})
        if name == self.source_model and not self.is_stock:
            return self
        found = import_name(name, _SOURCES, _CLASSES)
        if isinstance(found, type) and issubclass(found, WaveformGenerator):
            return replace(plain, generator_class=name, arguments=frequencies)
        accepted = inspect.signature(found).parameters
        changed = replace(plain, source_model=name if "." in name else f"{_SOURCES}.{name}")
        inherited = frequencies if self.is_stock or changed.is_stock else self.arguments
        if not any(item.kind is item.VAR_KEYWORD for item in accepted.values()):
            # bilby takes any other named argument for a parameter.
            named = {key for key, item in accepted.items() if item.kind is item.KEYWORD_ONLY}
            inherited = {key: value for key, value in inherited.items() if key in named}
        return replace(changed, arguments=inherited)

    def with_arguments(self, arguments: Mapping[str, Any]) -> "GeneratorSettings":
        """These settings with more waveform arguments."""
        return replace(self, arguments={**self.arguments, **arguments})

    def routed(self, effects: Collection[str]) -> "GeneratorSettings":
        """These settings with the source model or class through which bilby reaches the model.

        ``effects`` are those among "tides" and "eccentricity" that the sources have.
        """
        eccentric = "eccentricity" in effects and self.name in ECCENTRIC
        by_lal = self.is_stock and ".lal_" in self.source_model and not self.is_gwsignal
        if self.is_gwsignal or (by_lal and self.name in GWSIGNAL):
            self._check_class_can_go()
            wanted = {"eccentric": eccentric, "tidal": "tides" in effects}
            flags = {key: True for key, on in wanted.items() if on} | dict(self.constructor)
            route = self.generator_class if self.is_gwsignal else _GWSIGNAL
            return replace(self, generator_class=route, constructor=flags)
        if by_lal and eccentric:
            return replace(self.with_arguments(self._stated_frequencies()), source_model=_ECCENTRIC)
        if by_lal and "tides" in effects:
            return replace(self, source_model=_NEUTRON_STARS)
        return self

    def on_the_full_grid(self) -> "GeneratorSettings":
        """These settings without the nodes of an ROQ, multibanded or relative-binning run."""
        accelerated = _ACCELERATED.fullmatch(self.source_model)
        if accelerated is None:
            return self
        arguments = {key: x for key, x in self.arguments.items() if not _NODES.fullmatch(key)}
        if accelerated[2] == "roq":  # Its defaults are not those of the plain model.
            arguments.setdefault("reference_frequency", 20.0)
            if accelerated[1] == "binary_neutron_star":
                arguments.setdefault("waveform_approximant", "IMRPhenomD_NRTidal")
        return replace(self, source_model=f"{_SOURCES}.lal_{accelerated[1]}", arguments=arguments)

    def create(self) -> WaveformGenerator:
        """The generator itself."""
        generator_class = import_subclass(self.generator_class, (WaveformGenerator,), _CLASSES)
        self._check()
        conversion = self.conversion
        tidal = "binary_neutron_star" in self.source_model or self.constructor.get("tidal")
        if conversion is None and tidal:
            conversion = "convert_to_lal_binary_neutron_star_parameters"
        model, arguments = {}, dict(self.arguments)
        if self.is_gwsignal and arguments.get("mode_array") is not None:  # It takes no other form.
            arguments["mode_array"] = [tuple(map(int, mode)) for mode in arguments["mode_array"]]
        if not self.is_gwsignal:
            function = import_name(self.source_model, _SOURCES)
            by_name = next(iter(inspect.signature(function).parameters), "").startswith("t")
            time_domain = by_name if self.time_domain is None else self.time_domain
            model = {f"{'time' if time_domain else 'frequency'}_domain_source_model": function}
        try:
            return generator_class(
                duration=self.duration,
                sampling_frequency=self.sampling_frequency,
                start_time=self.start_time,
                parameter_conversion=conversion and import_name(conversion, "bilby.gw.conversion"),
                waveform_arguments=arguments,
                **model,
                **self.constructor,
            )
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"{self.generator_class} cannot be made for {self} ({type(error).__name__}: "
                f"{error}). Check its arguments."
            ) from error

    def _stated_frequencies(self) -> dict[str, float]:
        return {f"{name}_frequency": self.frequency(name) for name in ("reference", "minimum")}

    def _check(self) -> None:
        samples = self.duration * self.sampling_frequency
        if abs(samples - round(samples)) > 1e-6:
            raise ValueError(
                f"{self.duration:g} s at {self.sampling_frequency:g} Hz is not a whole number of "
                "samples. Change the duration or the sampling frequency."
            )
        if isinstance(self.arguments.get("lal_waveform_dictionary"), str):
            raise ValueError(
                "The run's lal_waveform_dictionary was not saved. Name the model again with "
                "--approximate, and give the dictionary's entries in --approximate-arguments."
            )
        approximant = self.arguments.get("waveform_approximant")
        if self.is_gwsignal and approximant is None:
            raise ValueError(f"{self.generator_class} needs waveform_approximant=NAME. Add it.")
        if self.is_stock and approximant is not None:
            check_available(approximant)
        start, reference = (self.frequency(name) for name in ("minimum", "reference"))
        if self.name in REFERENCE_IS_START and reference != start:
            raise ValueError(
                f"{self.name} defines its parameters where it starts, at {start:g} Hz, but the "
                f"reference frequency is {reference:g} Hz. Give --reference-frequency {start:g}, "
                "or make the two equal for this model alone, in its arguments."
            )

    def _check_class_can_go(self) -> None:
        module = self.generator_class.rpartition(".")[0]
        if not self.is_gwsignal and module and not module.startswith("bilby.gw"):
            raise ValueError(
                f"{self.name} needs bilby's GWSignalWaveformGenerator, which cannot do what the "
                f"run's {self.generator_class} does. Give the model as your own module.function."
            )
