"""Settle what is exact for a pair of models: only what both are seen to obey.

The approximate model is cheap, and proposes a symmetry. The accurate one is then called once with
everything moved that the symmetry calls exact. If its waveform is not the predicted one, or the
call fails, each part of the symmetry is tried alone, and kept only if it passes.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from ..arrays import Array, Parameters
from ..reporting import logger
from ..waveforms import probe
from ..waveforms.harmonics import MODES
from ..waveforms.lal_modes import find_mode_phase_offsets
from ..waveforms.model import Evaluation, ModePhaseOffsets, asymmetric
from ..waveforms.symmetry import Symmetry
from .caller import Caller
from .collection import HOPELESS
from .pair import Pair
from .region import Region
from .samples import varies

# Angles that the process sees through their sine and cosine.
_ANGLES = ("phase", "phi_12", "phi_jl")


class _UnusablePoint(Exception):
    """The accurate model failed at the point chosen for probing; another point may do."""


@dataclass
class Prober:
    """Probes a ``pair`` over a ``region``. The first call is kept as a training point."""

    pair: Pair
    region: Region
    frequencies: Array
    caller: Caller

    def __post_init__(self) -> None:
        candidates = self.region.candidates
        ends = {*candidates.to_numpy().argmin(axis=0), *candidates.to_numpy().argmax(axis=0)}
        extremes = candidates.iloc[sorted(ends)].to_dict("records")
        # Each model's arguments at the ends of the region.
        self._slow, self._fast = zip(*map(self.pair.arguments, extremes), strict=True)

    def settle(self, precessing: bool) -> tuple[int, Evaluation, Evaluation]:
        """The first candidate at which both models work, and how each is to be evaluated."""
        fast = self.pair.approximate
        working: list[tuple[int, Parameters]] = []
        errors: list[BaseException] = []
        records = self.region.candidates.to_dict("records")
        for position, point in enumerate(records):
            try:
                fast.strain(fast.arguments(point))
                working.append((position, point))
            except Exception as error:
                errors.append(error)
            while working and (len(working) == 3 or position == len(records) - 1):
                try:
                    return working[0][0], *self._at([point for _, point in working], precessing)
                except _UnusablePoint as failure:
                    errors.append(failure.__cause__ or failure)
                    del working[0]
            if len(errors) >= (len(records) if self.region.given else 2 * HOPELESS):
                break
        raise self.caller.give_up(len(errors), len(errors) + len(working), errors[-1])

    def _at(self, points: list[Parameters], precessing: bool) -> tuple[Evaluation, Evaluation]:
        slow, fast = self.pair.accurate, self.pair.approximate
        shared = set(slow.argument_names & fast.argument_names)
        unoriented = {"phase", "theta_jn"} & shared <= self.region.pinned
        if precessing:
            shared -= {"phase", "theta_jn"}
        sources = [fast.arguments(point) for point in points]
        proposed = probe.find_symmetry(fast, sources, shared, self._fast)
        if proposed.modes and unoriented:  # One view is all that the region needs.
            proposed = replace(proposed, modes=())

        arguments = slow.arguments(points[0])
        mode_phase_offsets = (
            self._mode_phase_offsets(proposed, arguments) if proposed.modes else None
        )
        symmetry = (
            proposed if mode_phase_offsets is not None else self._confirmed(proposed, arguments)
        )
        if dropped := sorted(proposed.exact - symmetry.exact):
            logger.info(
                f"The accurate model was not seen to depend on {', '.join(dropped)} as the "
                "approximate one does. Where such a parameter varies, it is an input."
            )
        angles = [name for name in _ANGLES if self._is_input(name, symmetry, precessing)]
        if angles and not self._is_periodic(angles, symmetry.outputs, arguments, sources[0]):
            symmetry = replace(symmetry, aperiodic=tuple(angles))
        return (
            Evaluation(slow, self.frequencies, symmetry, mode_phase_offsets),
            Evaluation(
                fast,
                self.frequencies,
                symmetry,
                fast.mode_phase_offsets(sources[0]) if symmetry.modes else None,
            ),
        )

    def _confirmed(self, proposed: Symmetry, arguments: Parameters) -> Symmetry:
        """As much of the proposed symmetry as the accurate model obeys."""
        if self._obeys(proposed, arguments):
            return proposed
        nothing = Symmetry(proposed.outputs)
        distance = self._obeys(replace(nothing, distance=proposed.distance), arguments)
        unused = [
            n for n in proposed.unused if self._obeys(replace(nothing, unused=(n,)), arguments)
        ]
        kept = Symmetry(nothing.outputs, proposed.distance if distance else None, unused=(*unused,))
        oriented = replace(proposed, distance=None, unused=())
        # If all else passed, then the orientation is what failed, and a call is saved.
        others_pass = (kept.distance, kept.unused) == (proposed.distance, proposed.unused)
        if not others_pass and self._obeys(oriented, arguments):
            return replace(oriented, distance=kept.distance, unused=kept.unused)
        return kept

    def _obeys(self, symmetry: Symmetry, arguments: Parameters) -> bool:
        before = self._components(symmetry, arguments)
        moved = probe.moved(arguments, symmetry, self._slow)
        if moved == arguments:
            return True
        after = self._outputs(symmetry.outputs, moved)
        return after is not None and probe.obeys(symmetry, before, arguments, after, moved)

    def _mode_phase_offsets(self, symmetry: Symmetry, arguments: Parameters) -> ModePhaseOffsets:
        """The turns with which one call's modes give the generator's outputs somewhere else."""
        if not self.pair.accurate.offers_modes:
            return None
        old = asymmetric(arguments)
        new = probe.moved(old, replace(symmetry, modes=()), self._slow)
        modes = self._components(symmetry, old, [0] * len(MODES))
        observed = self._outputs(symmetry.outputs, new)
        if observed is None:
            return None
        modes = modes * symmetry.scale(new) / symmetry.scale(old)
        return find_mode_phase_offsets(modes, observed, new["theta_jn"], new["phase"])

    def _is_input(self, angle: str, symmetry: Symmetry, precessing: bool) -> bool:
        if angle in symmetry.exact or (angle != "phase" and not precessing):
            return False
        tables = (pd.DataFrame(arguments) for arguments in (self._slow, self._fast))
        return any(angle in table and varies(table[angle]) for table in tables)

    def _is_periodic(
        self, angles: Collection[str], names: tuple[str, ...], slow: Parameters, fast: Parameters
    ) -> bool:
        model = self.pair.approximate
        try:
            later = model.outputs(probe.a_turn_later(fast, angles), names)
        except Exception:
            return False
        if not probe.agree(later, model.outputs(fast, names)):
            return False
        before = self._components(Symmetry(names), slow)
        after = self._outputs(names, probe.a_turn_later(slow, angles))
        return after is not None and probe.agree(after, before)

    def _components(
        self, symmetry: Symmetry, arguments: Parameters, mode_phase_offsets: ModePhaseOffsets = None
    ) -> Array:
        evaluation = Evaluation(self.pair.accurate, self.frequencies, symmetry, mode_phase_offsets)
        outcome = self.caller.one(evaluation, arguments)
        if isinstance(outcome, BaseException):
            raise _UnusablePoint from outcome
        return outcome

    def _outputs(self, names: tuple[str, ...], arguments: Parameters) -> Array | None:
        try:
            return self._components(Symmetry(names), arguments)
        except _UnusablePoint:
            return None
