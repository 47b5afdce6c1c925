"""The regressed model of a precessing binary: from its parameters to terms on a band."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Parameters
from ...gp.low_rank import conditioned
from ...waveforms.precessing import sums
from ...waveforms.precessing.blocks import Binary, Block
from ...waveforms.precessing.carrier import Carrier, Track
from ...waveforms.precessing.terms import HarmonicTerms
from ..anchors import Anchor
from ..shifts import Shifts
from .layout import KNOTS, Band, Layout, amplitude, coordinates
from .regression import Part


@dataclass(frozen=True)
class _Plan:
    """Which term each predicted spline adds to, and the error's splines, which never change.

    Attributes
    ----------
    components
        Those that the waveform or its error has.
    entries, error_entries
        (E, 2) a term and a component, as :func:`sums.accumulate` takes them.
    errors
        (E', J) the error's splines at the nodes.
    which, orders
        Each term's carrier, and the order in phase of those of the waveform.
    owners
        The part whose power scales each term of the error.
    """

    components: sums.Components
    entries: Array
    error_entries: Array
    errors: Array
    which: Array
    orders: Array
    owners: Array


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The ``parts`` of the features, and the ``shifts`` from a carrier's chosen ``anchor``.

    Its time, phase and every angle mean what they do in the accurate model.
    """

    layout: Layout
    parts: tuple[Part, ...]
    shifts: Shifts
    anchor: int

    def locate(self, source: Parameters) -> Array:
        """(2, 7) the :func:`.layout.coordinates` of a described source."""
        track = self.layout.track
        return coordinates(Carrier.of(Binary.of(source, track.reference), track))

    def place(self, source: Parameters) -> tuple[Array, float]:
        """What :meth:`locate` gives, and the source's θ."""
        track = self.layout.track
        carrier = Carrier.of(Binary.of(source, track.reference), track)
        point = coordinates(carrier)
        phase = self.shifts.predict(point[0], source, 1.0, (True, True))[0][1]
        return point, phase + carrier.anchors[self.anchor] - np.angle(carrier.in_plane[1])

    @cached_property
    def _plan(self) -> _Plan:
        layout, orders = self.layout, self.layout.component_orders
        keys = [
            (orders[component], orders[component] + sideband, component)
            for part in self.parts
            for sideband, kept in zip(part.sidebands, part.kept, strict=True)
            for component in part.components[kept]
        ]
        terms, places = np.unique(np.array(keys)[:, :2], axis=0, return_inverse=True)
        carried, owners, entries, splines = list(terms[:, 0]), [], [], []
        for owner, part in enumerate(self.parts):
            for row in part.errors:
                if len(used := np.flatnonzero(row.any(axis=1))):
                    entries += [(len(carried), component) for component in part.components[used]]
                    carried.append(orders[part.components[used[0]]])
                    owners.append(owner)
                    splines += list(row[used])
        both = np.array([*zip(places.ravel(), np.array(keys)[:, 2], strict=True), *entries])
        needed, both[:, 1] = np.unique(both[:, 1], return_inverse=True)
        return _Plan(
            components=layout.chosen(needed),
            entries=both[: len(keys)],
            error_entries=both[len(keys) :],
            errors=layout.at_nodes(np.array(splines, dtype=complex).reshape(-1, KNOTS)),
            which=np.searchsorted(layout.orders, carried),
            orders=terms[:, 1],
            owners=np.array(owners, dtype=int),
        )

    def terms(self, source: Parameters, band: Band, free: tuple[bool, bool]) -> HarmonicTerms:
        """The waveform of a described source and its error basis.

        Parameters
        ----------
        source
            Holds the arguments of bilby's source models.
        band
            The frequencies.
        free
            Whether time, and phase, absorb the error of their shift. If not, it joins the basis.
        """
        layout, plan = self.layout, self._plan
        binary = Binary.of(source, layout.track.reference)
        carrier = Carrier.of(binary, layout.track)
        point = coordinates(carrier)
        (time, phase), shift_errors = self.shifts.predict(point[0], source, 1.0, free)
        phase += carrier.anchors[self.anchor]
        angle = phase - np.angle(carrier.in_plane[1])
        features, powers = zip(*(part.predict(point, angle) for part in self.parts), strict=True)

        log_nodes = layout.log_nodes(carrier)
        factors = plan.components.factors(carrier, binary.view, log_nodes)
        splines = layout.at_nodes(np.concatenate(features))
        envelopes = np.zeros((len(plan.which), 2, len(log_nodes)), dtype=complex)
        sums.accumulate(factors, splines, plan.entries, envelopes)
        sums.accumulate(factors, plan.errors, plan.error_entries, envelopes)
        envelopes[len(plan.orders) :] *= np.sqrt(powers)[plan.owners, None, None]

        nodes, which = np.exp(log_nodes), plan.which
        main = np.flatnonzero(plan.orders == layout.orders[which[: len(plan.orders)]])
        for late, ahead in shift_errors:
            turns = plan.orders[main, None, None] * ahead - 2 * np.pi * nodes * late
            envelopes = np.concatenate([envelopes, envelopes[main] * turns])
            which = np.append(which, which[main])
        carriers = band.carriers(carrier, amplitude(binary), time, phase)
        return HarmonicTerms(carriers, nodes, band.hats(nodes), envelopes, which, plan.orders)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        track, shifts = self.layout.track, self.shifts
        stored = [part.to_stored() for part in self.parts]
        header = {
            "blocks": self.layout.blocks,
            "track": [track.reference, track.low, track.high, track.step],
            "parts": [settings for settings, _ in stored],
            "anchor": self.anchor,
        }
        arrays = {f"part_{i}_{k}": x for i, (_, own) in enumerate(stored) for k, x in own.items()}
        header["shifts"] = [shifts.process.kernel, shifts.process.jitter]
        return header, arrays | {"node_places": self.layout.places}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Surrogate":
        """``arrays`` are all those of the error model, which stores the shifts."""
        blocks = tuple(Block(*block) for block in header["blocks"])
        layout = Layout(blocks, Track(*header["track"]), arrays["node_places"])
        parts = tuple(
            Part.from_stored(settings, {k.removeprefix(f"part_{i}_"): x for k, x in own.items()})
            for i, settings in enumerate(header["parts"])
            for own in [{k: x for k, x in arrays.items() if k.startswith(f"part_{i}_")}]
        )
        process = conditioned(arrays["inputs"], arrays["shift_metric"], *header["shifts"])
        shifts = Shifts(process, arrays["shifts"], arrays["shift_covariance"], Anchor())
        return cls(layout, parts, shifts, header["anchor"])


def encoded_terms(
    band: Band, binary: Binary, carrier: Carrier, features: Array, time: float, phase: float
) -> HarmonicTerms:
    """The waveform that one training point's own features stand for.

    Parameters
    ----------
    band
        The frequencies.
    binary, carrier
        Of that point.
    features, time, phase
        Its (Q, K) features, and the shifts that take its carrier to the accurate model.
    """
    layout = band.layout
    log_nodes, which = layout.log_nodes(carrier), np.arange(len(layout.orders))
    factors = layout.components.factors(carrier, binary.view, log_nodes)
    terms = np.searchsorted(layout.orders, layout.component_orders)
    envelopes = np.zeros((len(which), 2, len(log_nodes)), dtype=complex)
    entries = np.column_stack([terms, np.arange(len(terms))])
    sums.accumulate(factors, layout.at_nodes(features), entries, envelopes)
    carriers, nodes = band.carriers(carrier, amplitude(binary), time, phase), np.exp(log_nodes)
    return HarmonicTerms(carriers, nodes, band.hats(nodes), envelopes, which, layout.orders)
