"""One plan for a core whose coefficients are constants: its graph, its budget and its proof."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hdlfilt.graph.bounds import output_error
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import Norms, TooLong, certified_norms
from hdlfilt.graph.stage import pole_radius
from hdlfilt.realize.backend import Datapath
from hdlfilt.realize.cascade.incremental import incremental
from hdlfilt.realize.cascade.links import INTEGRATOR, Link, build_graph, links_of, stable_part
from hdlfilt.realize.cascade.ordering import order_links, other_orders
from hdlfilt.realize.quantize.fixed import (
    Quantized,
)
from hdlfilt.realize.realization import Realization, Rounded, Tuning, reference_of
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.search.plan import NormsOf
from hdlfilt.realize.wordlength.allocation import Budget
from hdlfilt.realize.wordlength.budget import Allowance, damped_graph
from hdlfilt.realize.wordlength.proof import Proof, coefficient_error
from hdlfilt.realize.wordlength.sizing import Sizing

#: Rounding aims at this part of the coefficients' share of the error, and may end at the second.
_AIMED, _ACCEPTED = 0.8, 1.3
#: One finer rounding nearly always does.
REFINEMENTS = 8


@dataclass(frozen=True)
class FixedPlan:
    parts: tuple[Quantized, ...]
    allowance: Allowance
    #: The cascade, where its order is not the one that `order_links` gives.
    order: tuple[Link, ...] = ()
    #: What the coefficients add to the error, once that is proven.
    proven_error: float | None = None
    #: With incremental block processing, the beats that each loop gets.
    beats: int = 0

    @cached_property
    def links(self) -> Sequence[Link]:
        return self.order or order_links([k for p in self.parts for k in links_of(p.sections)])

    @cached_property
    def graph(self) -> Graph:
        request, gain = self.allowance.request, self.parts[0].group.integrator
        graph = build_graph(self.links, request.input_format, request.output_format, gain or None)
        graph = graph.with_nodes([request.input_node, *graph.nodes[1:]])
        return incremental(graph, request.lanes, self.beats) if self.beats else graph

    @cached_property
    def rounded(self) -> tuple[Rounded, ...]:
        return tuple(Rounded(p.group, tuple(p.stages), p.meets_response) for p in self.parts)

    @property
    def _marginal(self) -> list[str]:
        return [
            section.name for part in self.parts for section in part.sections if section.marginal
        ]

    @property
    def structures(self) -> tuple[str, ...]:
        loops = (s.label for link in self.links for s in link.sections if s.structure.poles)
        if self.beats:
            look_ahead = self.beats * self.allowance.request.lanes
            return tuple(f"{own}, incremental look-ahead {look_ahead}" for own in loops)
        return (*loops, *[INTEGRATOR] * bool(self.parts[0].group.integrator))

    @property
    def margin(self) -> float:
        return 1 - pole_radius(stage for part in self.parts for stage in part.stages)

    @cached_property
    def _linear(self) -> Graph:
        return damped_graph(stable_part(self.graph), self._marginal, self.allowance.request)

    @cached_property
    def _certified(self) -> Norms:
        try:
            return certified_norms(self._linear)
        except TooLong:
            raise Shortfall(Limit.PROOF) from None

    def sizing(self, norms_of: NormsOf) -> Sizing:
        proven = norms_of is certified_norms or self.beats
        norms = self._certified if proven else norms_of(self._linear)
        return Sizing(self.graph, norms, self.budget, self.allowance.request.accuracy.state_bits)

    @property
    def budget(self) -> Budget:
        accuracy, error = self.allowance.request.accuracy, self.proven_error
        if not accuracy.coefficient_bits and not all(p.meets_response for p in self.rounded):
            raise Shortfall(Limit.RESPONSE)
        if error is None:
            exact = all(part.is_own_reference for part in self.rounded)
            error = 0 if exact else _AIMED * self.allowance.coefficient_error
        return self.allowance.budget(error)

    def settled(self) -> "FixedPlan":
        request, share, plan = self.allowance.request, self.allowance.coefficient_error, self
        if self.proven_error is not None:
            return self
        if self._marginal or self.parts[0].group.integrator is not None:
            return replace(self, proven_error=0.0)
        for _ in range(REFINEMENTS):
            error = coefficient_error(plan.graph, reference_of(plan.rounded), request.spare_error)
            accuracy = request.accuracy
            if error <= _ACCEPTED * share or accuracy.coefficient_bits or accuracy.snr_db:
                return replace(plan, proven_error=error)
            finer = (part.finer(_AIMED * share / error, request) for part in plan.parts)
            plan = replace(plan, parts=tuple(finer))
        raise Shortfall(Limit.RESPONSE)

    def realized(self, datapath: Datapath) -> Realization:
        graph, proof = datapath.graph, None
        if not any(node.saturate and not node.rail for node in graph.nodes):
            assert self.proven_error is not None
            proof = Proof(output_error(graph, self._certified), self.proven_error)
        return Realization((Tuning(graph, self.rounded, proof),), datapath, self.structures)

    def wider(self) -> "FixedPlan":
        return self

    def reordered(self) -> Iterator["FixedPlan"]:
        # With fixed widths another order would change the error, which no price shows.
        accuracy = self.allowance.request.accuracy
        settled = self._marginal or accuracy.state_bits or accuracy.coefficient_bits
        orders = () if settled else other_orders(self.links)
        return (replace(self, order=tuple(links)) for links in orders)
