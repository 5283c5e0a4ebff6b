"""A plan whose coefficients are words in a memory: one graph that holds every corner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from hdlfilt.design.filter import Filter
from hdlfilt.graph.graph import Format, Graph
from hdlfilt.graph.norms import Norms, estimated_norms
from hdlfilt.graph.stage import is_stable
from hdlfilt.realize.backend import Datapath
from hdlfilt.realize.cascade.arrangement import (
    Arrangement,
    Layout,
)
from hdlfilt.realize.cascade.links import INTEGRATOR, Link, build_graph, stable_part
from hdlfilt.realize.cascade.section import Section
from hdlfilt.realize.quantize.corners import Corner, coefficient_ranges
from hdlfilt.realize.quantize.retune import Tuner, section_at
from hdlfilt.realize.realization import Realization
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.plan import NormsOf
from hdlfilt.realize.wordlength.budget import Allowance, damped_graph
from hdlfilt.realize.wordlength.coefficient_ranges import CoefficientRanges
from hdlfilt.realize.wordlength.sizing import Sizing

Cascade = tuple[Filter, ...]

#: Where the spec lists no other filter, words get this many spare bits at each end.
_SPARE_BITS = 2
#: Room in a state for rounding, and for the filters between the corners that were sampled.
_HEADROOM = 1.12
#: A plan that proves too small is widened by these factors: on rounding, and on coefficients.
_WIDER_STATES, _WIDER_COEFFICIENTS = 1.5, 8


@dataclass(frozen=True, eq=False)
class Corners:
    """The filters that a core must hold."""

    #: What it starts with: one for all channels, or one for each.
    presets: tuple[Cascade, ...]
    listed: tuple[Cascade, ...] = ()
    #: Samples of what lies between. They size the core, and are not proven.
    between: tuple[Cascade, ...] = ()


@dataclass(frozen=True)
class ReloadablePlan:
    layout: Layout
    request: Request
    filters: Corners
    #: Each of those in the layout's places.
    arranged: Sequence[Arrangement] = field(compare=False)
    look_ahead: int = field(compare=False)
    widenings: int = 0

    @property
    def _open_ended(self) -> bool:
        """Whether the spec says nothing of the filters to come."""
        return self.request.hardware.reloadable and not self.filters.listed

    @cached_property
    def corners(self) -> list[Corner]:
        places = self.layout.places
        return [Corner(own, tuple(map(section_at, places, own.stages))) for own in self.arranged]

    @cached_property
    def _ranges(self) -> CoefficientRanges:
        spare = _SPARE_BITS * self._open_ended
        ranges = coefficient_ranges(self.corners, self.layout.integrates, spare, self.request)
        return replace(ranges, sensitivity=ranges.sensitivity * _WIDER_COEFFICIENTS**self.widenings)

    @property
    def structures(self) -> tuple[str, ...]:
        ahead = f", look-ahead {self.look_ahead}" * (self.look_ahead > 1)
        loops = (
            place.structure.name + ahead for place in self.layout.places if place.structure.poles
        )
        return (*loops, *[INTEGRATOR] * self.layout.integrates)

    @property
    def margin(self) -> float:
        return 0  # a proof for each corner takes long wherever the poles are

    def _without_negligible(self, section: Section) -> Section:
        """A constant without a register is 0, as it is to a retune."""
        names = self._ranges.names
        c = {name: v * (section.slot(name) in names) for name, v in section.constants.items()}
        return Section.free(section.name, section.structure, c)

    def _graph(self, corner: Corner) -> Graph:
        x, y = self.request.input_format, self.request.output_format
        links = [Link(((self._without_negligible(section),),)) for section in corner.sections]
        gain = Fraction(0) if self.layout.integrates else None
        return build_graph(links, x, y, gain, self._ranges.names)

    def _norms(self, corner: Corner, norms_of: NormsOf) -> Norms:
        graph = stable_part(self._graph(corner))
        marginal = [section.name for section in corner.sections if not is_stable(section.stage.a)]
        if not marginal:
            return norms_of(graph)
        norms = estimated_norms(damped_graph(graph, marginal, self.request))
        levels = norms.from_input.copy()
        for node in map(graph.index.__getitem__, marginal):
            levels[node:] *= 2.0**graph.output.format.msb / levels[node]
        return replace(norms, from_input=levels)

    def _envelope(self, norms: Sequence[Norms]) -> Norms:
        """Norms that no corner exceeds, with room to spare in all but the output's own rounding."""
        spare = _HEADROOM * _WIDER_STATES**self.widenings * 2 ** (_SPARE_BITS * self._open_ended)
        margin = np.append(np.full(len(norms[0].to_output) - 1, spare), 1)
        # An error that is always of one sign arrives as the positive and the negative part of a
        # response, so the worst corner of each counts.
        positive, negative = (
            margin * np.max([own.to_output + sign * own.dc_to_output for own in norms], axis=0) / 2
            for sign in (1, -1)
        )
        return replace(
            norms[0],
            from_input=np.max([own.from_input for own in norms], axis=0),
            to_output=positive + negative,
            dc_to_output=positive - negative,
            spread=np.abs,
        )

    @cached_property
    def _sizings(self) -> dict[NormsOf, Sizing]:
        """Every back end asks for the same."""
        return {}

    def sizing(self, norms_of: NormsOf) -> Sizing:
        if norms_of not in self._sizings:
            accuracy, allowance = self.request.accuracy, Allowance(self.request)
            norms = self._envelope([self._norms(corner, norms_of) for corner in self.corners])
            graph = self._with_tops(self._graph(self.corners[0]), norms.from_input)
            moved = allowance.coefficient_error * (accuracy.response_tolerance_db is None)
            budget = allowance.budget(moved)
            self._sizings[norms_of] = Sizing(
                graph, norms, budget, accuracy.state_bits, self._ranges
            )
        return self._sizings[norms_of]

    def _with_tops(self, graph: Graph, levels: np.ndarray) -> Graph:
        """Each clamped state gets its top bit. Those of a direct form get the same one, and a
        spare bit, so that any section has room for any filter's."""
        levels = levels * 2.0**graph.input.format.msb * _HEADROOM * _WIDER_STATES**self.widenings
        tops = [math.frexp(level)[1] + _SPARE_BITS * self._open_ended for level in levels[:-1]]
        direct = {place.name for place in self.layout.places if place.structure.direct}
        alike = [v for v, node in enumerate(graph.nodes) if node.name in direct or not v]
        common = max(
            max(tops[v] for v in alike) + (not self._open_ended), graph.output.format.msb + 1
        )
        inner = (
            replace(node, format=Format(1, common if node.name in direct else top))
            if node.saturate and not node.format.width
            else node
            for node, top in zip(graph.nodes, tops, strict=False)
        )
        return graph.with_nodes([*inner, graph.output])

    def settled(self) -> "ReloadablePlan":
        return self

    def realized(self, datapath: Datapath) -> Realization:
        assert datapath.coefficients
        presets = self.filters.presets
        tuner = Tuner(datapath.graph, datapath.coefficients, self.layout, presets[0], self.request)
        tunings = tuple(map(replace(tuner, literal=True).tune, presets))
        for filters in self.filters.listed:
            tuner.tune(filters)
        loaded = replace(datapath.coefficients, presets=tuple(own.words for own in tunings))
        datapath = replace(datapath, coefficients=loaded)
        return Realization(tunings, datapath, self.structures, self.layout)

    def wider(self) -> "ReloadablePlan":
        return replace(self, widenings=self.widenings + 1)

    def reordered(self) -> tuple[()]:
        """The sections keep the spec's order."""
        return ()
