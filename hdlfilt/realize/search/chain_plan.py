"""A chain as one plan: one graph, one set of norms, one proof."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from hdlfilt.graph.bounds import output_error, ranges
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import Norms, certified_norms
from hdlfilt.graph.rates import chain_norms
from hdlfilt.graph.stage import Stage, pole_radius
from hdlfilt.realize.backend import Datapath
from hdlfilt.realize.cascade.groups import Group
from hdlfilt.realize.rates.piece import Piece, chain_graph, nodes_of
from hdlfilt.realize.realization import Realization, Rounded, Tuning
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.fixed_plan import FixedPlan
from hdlfilt.realize.search.plan import NormsOf
from hdlfilt.realize.wordlength.allocation import Budget
from hdlfilt.realize.wordlength.proof import Proof
from hdlfilt.realize.wordlength.sizing import Sizing


@dataclass(frozen=True)
class ChainSizing(Sizing):
    #: From the fastest down.
    pieces: tuple[Piece, ...] = ()
    #: By back end. A plan that is estimated on its proven norms need not be built again.
    built: dict[Hashable, Datapath] = field(default_factory=dict)


@dataclass(frozen=True)
class ChainPlan:
    """Stages chosen for a mask; or a filter that is kept, behind a CIC if it holds one."""

    chosen: tuple[Piece, ...]
    request: Request
    #: What all stages together stand for, where any were chosen.
    group: Group | None
    kept: FixedPlan | None = None
    #: Whether the kept filter goes to a shared multiplier.
    shared: bool = False
    #: The gain that the chosen stages have beyond their `stages`, and that the kept filter lacks.
    gain: Fraction = Fraction(1)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        if not self.kept:
            return self.chosen
        stride = math.prod(piece.ratio for piece in self.chosen)
        nodes = nodes_of(self.kept.graph, 1 if self.chosen else self.request.interpolate)
        first, *others = (stage for part in self.kept.parts for stage in part.stages)
        stages = (Stage(tuple(tap * self.gain for tap in first.b), first.a), *others)
        name, title = ("rest", "the rest") if self.chosen else ("", "the filter")
        ratio = self.request.ratio // stride
        own = Piece(name, title, nodes, stages, stride, ratio, self.shared, self.kept.structures)
        return *self.chosen, own

    @cached_property
    def graph(self) -> Graph:
        return chain_graph(self.pieces, self.request)

    @cached_property
    def _certified(self) -> Norms:
        return chain_norms(self.graph)

    @property
    def structures(self) -> tuple[str, ...]:
        cic = any(piece.is_cic for piece in self.pieces)
        return (*["cic"] * cic, *(name for piece in self.pieces for name in piece.structures))

    @property
    def margin(self) -> float:
        return 1 - pole_radius(stage for piece in self.pieces for stage in piece.stages)

    @property
    def was_built(self) -> bool:
        """Whether a back end has found a datapath for its chosen stages."""
        return bool(self._proven_sizing.built)

    def sizing(self, norms_of: NormsOf) -> Sizing:
        # A bit more or less can decide how many words a shared multiplier needs for a value.
        quick = (
            not self.chosen and norms_of is not certified_norms and self.request.interpolate == 1
        )
        return self._sizing(norms_of(self.graph)) if quick else self._proven_sizing

    @cached_property
    def _proven_sizing(self) -> ChainSizing:
        return self._sizing(self._certified)

    def _sizing(self, norms: Norms) -> ChainSizing:
        accuracy = self.request.accuracy
        budget = self.kept.budget if self.kept else Budget(accuracy.max_error_lsb)
        return ChainSizing(self.graph, norms, budget, accuracy.state_bits, pieces=self.pieces)

    def settled(self) -> "ChainPlan":
        return replace(self, kept=self.kept.settled()) if self.kept else self

    def realized(self, datapath: Datapath) -> Realization:
        graph, proof = datapath.graph, None
        if not any(node.saturate and not node.rail for node in graph.nodes):
            _check(graph, self._certified)
            error = (self.kept and self.kept.proven_error) or 0.0
            proof = Proof(output_error(graph, self._certified), error)
        if self.group is None:
            assert self.kept
            parts = self.kept.rounded
        else:
            stages = tuple(stage for piece in self.pieces for stage in piece.strided)
            parts = (Rounded(self.group, stages, meets_response=True),)
        return Realization((Tuning(graph, parts, proof),), datapath, self.structures)

    def wider(self) -> "ChainPlan":
        return self

    def reordered(self) -> Iterator["ChainPlan"]:
        return (replace(self, kept=own) for own in (self.kept.reordered() if self.kept else ()))


def _check(graph: Graph, norms: Norms) -> None:
    """The parts were sized one by one. On the whole graph every word must hold its range, and
    words that wrap must all wrap alike."""
    holds = all(
        node.format.limits[0] <= least and greatest <= node.format.limits[1]
        for node, (least, greatest) in zip(graph.inner, ranges(graph, norms)[1:], strict=False)
    )
    if not holds or len({node.format.msb for node in graph.nodes if node.wrap}) > 1:
        raise Shortfall(Limit.WIDTH)
