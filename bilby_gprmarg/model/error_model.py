"""A trained model of the difference between two waveform models."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import storage
from ..arrays import Array, Parameters
from ..gp.low_rank import conditioned
from ..gp.regression import Process
from ..reporting import table
from ..training.provenance import Provenance
from ..waveforms.identity import model_name
from .anchors import Anchor
from .coordinates import Custom, Function, evaluate, restored
from .misfit import Misfit
from .representation import Abilities, Prediction, Representation
from .representations import REPRESENTATIONS
from .shifts import Shifts

_KIND = "error model"
_ARRAYS = (
    "targets",
    "error_basis",
    "full_basis",
    "bounded_points",
    "mismatch_before",
    "mismatch_after",
    "mismatch_predicted",
)
# The distance outside the region, in widths of the region, over which the correction fades.
_FADE = 0.6


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("bilby_gprmarg", "bilby", "lalsuite", "numpy")}


@dataclass(frozen=True, eq=False, repr=False)
class ErrorModel:
    """The correction to an approximate model, and the error that remains. Made by :func:`train`.

    Attributes
    ----------
    coordinates
        The names of the process's inputs, in the order of ``metric``.
    accurate_calls
        What its training set cost.
    mismatch_before, mismatch_after, mismatch_predicted
        (N,) at each training point, half the squared relative error of the approximate model, of
        the corrected one when that point is held out, and what the model expects of the latter.
    representation_mismatch
        The median part of that which the representation cannot hold.
    """

    coordinates: tuple[str, ...]
    accurate_calls: int
    mismatch_before: Array
    mismatch_after: Array
    mismatch_predicted: Array
    representation_mismatch: float
    representation: Representation
    provenance: Provenance
    process: Process
    # (N, n) features; (K, n) error per unit of the process's variance; (K', n) the whole error.
    targets: Array
    error_basis: Array
    full_basis: Array
    shifts: Shifts | None
    # The parameters whose ranges bound the region, and their (N, B) values at the points.
    bounded: tuple[str, ...]
    bounded_points: Array
    versions: dict[str, str]
    custom: Custom | None = None
    misfit: Misfit | None = None

    def __post_init__(self) -> None:
        for array in self._to_stored()[1].values():
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return ErrorModel._from_stored, (*self._to_stored(), self.custom and self.custom.function)

    @property
    def metric(self) -> Array:
        """(D, D) g_ab, in the units of ``coordinates``."""
        return self.process.metric

    @property
    def unexpressed(self) -> float:
        """Another name for ``representation_mismatch``."""
        return self.representation_mismatch

    @property
    def abilities(self) -> Abilities:
        """What its representation can do for this pair of models."""
        return self.representation.abilities(self.provenance.symmetry)

    @property
    def misfit_left_out(self) -> float:
        """The squared relative error that ``mismatch_predicted`` counts and the basis lacks."""
        return 2 * self.representation_mismatch if self.misfit is None else 0.0

    @cached_property
    def identity(self) -> str:
        """A checksum of the model, which results record."""
        return storage.checksum(*self._to_stored())

    @property
    def basis(self) -> Array:
        """The rows to which a prediction's scales apply."""
        parts = [self.error_basis, *([] if self.misfit is None else [self.misfit.basis])]
        return np.concatenate([*parts, self.full_basis] if self.representation.fades else parts)

    @cached_property
    def _whitened_targets(self) -> Array:
        return self.process.whitened_targets(self.targets.view(float))

    def locate(self, source: Parameters) -> Array:
        """(D,) a described source in the process's coordinates."""
        if (own := self.representation.locate(source)) is not None:
            return own
        if self.custom is None:
            return evaluate(self.coordinates, source)
        return self.custom(source)

    def excess(self, source: Parameters) -> float:
        """How far a described source lies outside the region, in widths of the region."""
        total = 0.0
        for name in self.bounded:
            low, high = self.provenance.bounds[name]
            total += (max(low - source[name], source[name] - high, 0.0) / (high - low)) ** 2
        return float(total**0.5)

    def predict(self, source: Parameters, free: tuple[bool, bool] | None = None) -> Prediction:
        """The correction at a described source.

        Given which of time and phase are ``free``, it includes the shift between the models.
        """
        trust = 1.0
        if self.representation.fades:
            trust = float(np.exp(-((self.excess(source) / _FADE) ** 4)))
        if self.representation.regresses:
            return Prediction(np.zeros(0), np.zeros(0), trust=trust, free=free or (True, True))
        point = self.locate(source)
        mean, variance = self.process.regress(point, self._whitened_targets)
        deviation = trust * (variance + self.process.jitter) ** 0.5
        scales = np.full(len(self.error_basis), deviation)
        if self.misfit is not None:
            scales = np.append(scales, self.misfit.scales(self.process, point))
        if trust < 1 - 1e-9:
            scales = np.append(scales, np.full(len(self.full_basis), 1 - trust))
        mean = (trust * mean).view(self.targets.dtype)
        if self.shifts is None or free is None:
            return Prediction(mean, scales)
        return Prediction(mean, scales, *self.shifts.predict(point, source, trust, free))

    def __repr__(self) -> str:
        low, high = self.representation.band
        before, after = np.median(self.mismatch_before), np.median(self.mismatch_after)
        rows = [
            ("identity", self.identity[:16]),
            ("representation", self.representation.description),
            ("kernel", f"{self.process.kernel}, jitter {self.process.jitter:.2g}"),
            ("accurate calls", str(self.accurate_calls)),
            ("band", f"{low:g} to {high:g} Hz"),
            ("median mismatch", f"{before:.2g} uncorrected, {after:.2g} held out"),
        ]
        rows += self.provenance.summary(self.bounded)
        return table(f"Error model from {len(self.targets)} points", rows)

    @property
    def meta_data(self) -> dict[str, Any]:
        """Plain values that identify the model in a result file."""
        return {
            "identity": self.identity,
            "accurate": model_name(self.provenance.accurate),
            "approximate": model_name(self.provenance.approximate),
            "representation": self.representation.name,
            "points": len(self.targets),
            "accurate_calls": self.accurate_calls,
            "version": self.versions["bilby_gprmarg"],
        }

    def save(self, path: storage.PathLike) -> None:
        """Write an HDF5 file. If writing fails, a file already at ``path`` is left whole."""
        storage.write(path, _KIND, *self._to_stored())

    def _to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        provenance, arrays = self.provenance.to_stored()
        settings, stored = self.representation.to_stored()
        header = {
            "provenance": provenance,
            "representation": self.representation.name,
            "settings": settings,
            "coordinates": self.coordinates,
            "bounded": self.bounded,
            "accurate_calls": self.accurate_calls,
            "unexpressed": self.representation_mismatch,
            "kernel": self.process.kernel,
            "jitter": self.process.jitter,
            "versions": self.versions,
        }
        arrays |= stored | {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {"inputs": self.process.inputs, "metric": self.process.metric}
        if self.process.noise is not None:
            arrays["noise"] = self.process.noise
        if self.custom is not None:
            header["custom_example"] = self.custom.example
        if self.misfit is not None:
            arrays |= {"misfit_basis": self.misfit.basis, "misfit": self.misfit.powers}
        if self.shifts is not None:
            header["shift_jitter"] = self.shifts.process.jitter
            header["shift_anchor"] = self.shifts.anchor
            arrays["shift_metric"] = self.shifts.process.metric
            arrays |= {"shifts": self.shifts.values, "shift_covariance": self.shifts.covariance}
        return header, arrays

    @classmethod
    def load(cls, path: storage.PathLike, coordinates: Function | None = None) -> "ErrorModel":
        """Read a file written by :meth:`save`.

        A file holds no code, so a model trained with a ``coordinates`` function needs it again.
        """
        return cls._from_stored(*storage.read(path, _KIND), coordinates)

    @classmethod
    def _from_stored(
        cls, header: dict[str, Any], arrays: dict[str, Array], function: Function | None
    ) -> "ErrorModel":
        inputs, kernel, shifts = arrays["inputs"], header["kernel"], None
        if "shifts" in arrays:
            process = conditioned(inputs, arrays["shift_metric"], kernel, header["shift_jitter"])
            anchor = Anchor(*header["shift_anchor"])
            shifts = Shifts(process, arrays["shifts"], arrays["shift_covariance"], anchor)
        return cls(
            coordinates=tuple(header["coordinates"]),
            accurate_calls=header["accurate_calls"],
            representation_mismatch=header["unexpressed"],
            representation=REPRESENTATIONS[header["representation"]].from_stored(
                header["settings"], arrays
            ),
            provenance=Provenance.from_stored(header["provenance"], arrays),
            process=replace(
                conditioned(inputs, arrays["metric"], kernel, header["jitter"]),
                noise=arrays.get("noise"),
            ),
            shifts=shifts,
            bounded=tuple(header["bounded"]),
            versions=header["versions"],
            custom=restored(function, header.get("custom_example"), inputs[0]),
            misfit=Misfit(arrays["misfit_basis"], arrays["misfit"]) if "misfit" in arrays else None,
            **{name: arrays[name] for name in _ARRAYS},
        )


def as_error_model(model: Any) -> ErrorModel:
    """The model itself, or the one stored at a path."""
    if isinstance(model, ErrorModel):
        return model
    if model is None or isinstance(model, str) and model == "None":  # As bilby_pipe spells it.
        found = "missing"
    elif isinstance(model, str | os.PathLike):
        return ErrorModel.load(model)
    else:
        found = f"a {type(model).__name__}"
    raise ValueError(
        f"The error_model is {found}. Pass what "
        "train() returned, or the path of its file; in a bilby_pipe file, "
        "extra-likelihood-kwargs = {error_model: error_model.h5}."
    )
