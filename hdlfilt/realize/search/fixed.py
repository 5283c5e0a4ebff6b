"""Plans for a core whose coefficients are constants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

from hdlfilt.design.combs import moving_sum
from hdlfilt.design.filter import Design
from hdlfilt.graph.mask import peak_gain
from hdlfilt.graph.stage import LONG, is_stable
from hdlfilt.realize.backend import Backend
from hdlfilt.realize.cascade.expansion import Choice, Expansion, expand, expand_network
from hdlfilt.realize.cascade.groups import Group, groups_of
from hdlfilt.realize.cascade.lookahead import next_is_as_cheap, suits_branches
from hdlfilt.realize.cascade.section import Section
from hdlfilt.realize.quantize.beam import UNLIMITED
from hdlfilt.realize.quantize.fixed import (
    ALL_ALIKE,
    Quantized,
    round_closely,
    round_to_width,
    search_flexible,
)
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.choice import by_rule, by_trial, demanded_structure
from hdlfilt.realize.search.fixed_plan import REFINEMENTS, FixedPlan
from hdlfilt.realize.search.plan import Rival, Source
from hdlfilt.realize.structures import all_structures, plain_structure
from hdlfilt.realize.technology import ConstantCosts
from hdlfilt.realize.wordlength.budget import Allowance, damped

#: Where nothing says how much finer a rounding must be, it is by this factor.
_FINER = 1 / 8
#: Where any constant takes one pass of a multiplier, this part of the search's effort will do.
_BRIEF = 0.15
#: The digits of a feedback constant: below the first no search succeeds, up to the second one more
#: look-ahead is often cheaper, and from the third on a failure is not the loop's fault.
_HOPELESS_DIGITS, _CRAMPED_DIGITS, _AMPLE_DIGITS = 2, 4, 12
#: Whatever follows a filter, its rounding is not left coarser than this gain would allow.
_LEAST_GAIN = 1e-3
#: With fewer lanes, too few are left beside the two that look ahead.
_INCREMENTAL_LANES = 4
#: Their loop has two products and their sum, and never needs more beats than this.
_MOST_BEATS = 8
#: A filter of more terms, about order 8, has no time for the structures that seldom win.
_FEW_TERMS = 20


def _gains_from_branches(group: Group, cascade: Expansion) -> bool:
    """Whether the cascade needs look-ahead that is likely to cost less in the parallel form."""
    # A search would fill in a null at DC, which the cascade keeps exact.
    blocks_dc = group.flexible and not all(sum(stage.b) for stage in group.stages)
    if group.parallel or group.integrator is not None or blocks_dc or group.dc_gain:
        return False
    stretched = any(section.look_ahead > 1 for own in cascade(group) for section in own)
    return stretched and suits_branches(group.stages)


class Fixed(Source):
    def __init__(self, design: Design, request: Request) -> None:
        self.design, self.request, self.groups = design, request, groups_of(design.filters, request)
        self.ideal = [stage for member in design.filters for stage in member.stages]
        self.allowance = Allowance.of(request, self.ideal)
        self.searched = any(group.flexible for group in self.groups)
        self.terms = sum(
            3 if moving_sum(s.b) else sum(map(bool, s.b + s.a)) - 1 for s in self.ideal
        )

    @cached_property
    def fewest_terms(self) -> int:
        """Two all-pass branches may need one product where a biquad has four."""
        return self.terms // 4 if any(map(self._networks, self.groups)) else self.terms

    @property
    def quick_proofs(self) -> bool:
        return self.terms <= _FEW_TERMS and all(len(s.b) + len(s.a) < LONG for s in self.ideal)

    def rivals(self) -> list[Rival]:
        """The filter all in one structure, as `hardware.structure` could have asked for it; and
        with incremental block processing."""
        request, rivals = self.request, list[Rival]()
        if self._suits_increments:
            rivals.append(partial(self._rival, Incremental, plain_structure().name))
        if request.hardware.structure != "auto" or request.accuracy.coefficient_bits:
            return rivals
        few = self.terms <= _FEW_TERMS
        names = [kind.name for kind in all_structures() if few or kind.tried_within]
        names += ["parallel"] * (few and all(len(s.a) <= 3 >= len(s.b) for s in self.ideal))
        loops = any(len(stage.a) > 1 for group in self.groups for stage in group.stages)
        return [*rivals, *(partial(self._rival, Fixed, name) for name in names if loops)]

    @property
    def _suits_increments(self) -> bool:
        request, stages = self.request, [s for group in self.groups for s in group.stages]
        return (
            request.lanes >= _INCREMENTAL_LANES
            and request.hardware.structure in ("auto", plain_structure().name)
            and not (request.accuracy.coefficient_bits or request.accuracy.state_bits)
            and not any(g.marginal or g.integrator is not None for g in self.groups)
            and max(len(stage.a) for stage in stages) in (2, 3)
            and not any(moving_sum(stage.b) for stage in stages if len(stage.b) > 3)
        )

    def _rival(self, kind: type["Fixed"], structure: str, effort: float) -> "Fixed":
        rival = kind(self.design, replace(self.request.changed(structure=structure), effort=effort))
        # So that a plan which both come to is known for the same.
        rival.allowance = self.allowance
        return rival

    def keeps_margin(self) -> bool:
        """Whether the poles that may not move are far enough from the unit circle."""
        radius = 1 - Fraction(self.request.accuracy.min_stability_margin)
        stages = (stage for group in self.groups if not group.flexible for stage in group.stages)
        return all(is_stable(stage.a, radius) for stage in stages if is_stable(stage.a))

    def _digits(self, backend: Backend, look_ahead: int) -> int:
        """The most that a searched feedback constant may have."""
        loops = any(len(stage.a) > 1 for stage in self.ideal)
        if not (self.searched and loops and backend.constant_costs):
            return UNLIMITED
        kind = demanded_structure(self.request) or plain_structure()
        return backend.constant_costs.digit_limits(kind.loop_adders, look_ahead)[0]

    def is_cramped(self, backend: Backend, look_ahead: int) -> bool:
        if look_ahead > 1:
            return self.searched and next_is_as_cheap(look_ahead)
        return self._digits(backend, look_ahead) <= _CRAMPED_DIGITS

    def plans(self, backend: Backend, look_ahead: int) -> Iterator[list[FixedPlan]]:
        digits = self._digits(backend, look_ahead)
        if digits < _HOPELESS_DIGITS and look_ahead != backend.look_aheads[-1]:
            raise Shortfall(Limit.LOOP)
        if look_ahead > 1 and any(group.marginal for group in self.groups):
            return
        planned = False
        for expansions in self._expansions(backend, look_ahead):
            quantize = partial(self._quantize, backend.constant_costs)
            options = list(map(quantize, self.groups, expansions))
            if not all(options):
                continue
            planned = True
            yield self._ranked(options)
        if not planned:
            raise Shortfall(Limit.LOOP if digits < _AMPLE_DIGITS else Limit.RESPONSE)

    def _ranked(self, options: Sequence[Sequence[Quantized]]) -> list[FixedPlan]:
        return [
            FixedPlan(tuple(own[min(rank, len(own) - 1)] for own in options), self.allowance)
            for rank in range(max(map(len, options)))
        ]

    def _expansions(self, backend: Backend, look_ahead: int) -> Iterator[list[Expansion]]:
        """Ways to choose structures, each with a rule for every group."""
        request, groups = self.request, self.groups
        demanded = demanded_structure(request)

        def one_by_one(choose: Choice) -> Expansion:
            return lambda group: [expand(group, choose)]

        def side_by_side(expansion: Expansion) -> Expansion:
            return lambda group: expansion(replace(group, parallel=True))

        rule = one_by_one(partial(by_rule, look_ahead=look_ahead, request=request))
        usual = [rule] * len(groups)
        if backend.constant_costs and not request.accuracy.coefficient_bits:
            trial = one_by_one(lambda stage: by_trial(stage, look_ahead, backend, demanded))
            usual = [rule if group.flexible else trial for group in groups]
        whole = [look_ahead == 1 and any(map(self._networks, g.starts)) for g in groups]
        if any(whole):
            yield [
                self._networks if own else other for own, other in zip(whole, usual, strict=True)
            ]
        if not backend.constant_costs and not demanded:
            yield [one_by_one(lambda _: (plain_structure(), look_ahead))] * len(groups)
        if not (demanded and all(whole)):
            yield usual
        if request.hardware.structure == "auto" and not request.accuracy.coefficient_bits:
            apart = list(map(_gains_from_branches, groups, usual))
            if any(apart):
                yield [side_by_side(e) if own else e for own, e in zip(apart, usual, strict=True)]

    def _networks(self, group: Group) -> list[tuple[Section, ...]]:
        demanded = demanded_structure(self.request)
        if group.parallel or group.integrator is not None or group.dc_gain:
            return []
        # Only the first start stands for every filter inside the mask.
        free = group in self.groups and group.tolerance_db is None and not group.shape
        return [
            expand_network(group.name, network, kind)
            for kind in ([demanded] if demanded else all_structures())
            for network in kind.networks(group.stages, group.mask if free else None, bool(demanded))
        ]

    def _quantize(
        self, costs: ConstantCosts | None, group: Group, expansion: Expansion
    ) -> list[Quantized]:
        """Likely the cheapest first."""
        request = self.request
        if request.accuracy.coefficient_bits:
            return [round_to_width(group, expansion, request)]
        if not group.flexible:
            others = [s for other in self.groups if other is not group for s in other.stages]
            gain = max(peak_gain(damped(others, request)), _LEAST_GAIN) * len(self.groups)
            distance = self.allowance.response_distance(len(self.ideal)) / gain
            rounded = round_closely(group, expansion, distance, request)
            # Behind a controller, a mask counts against gains that may be far below an LSB.
            for _ in range(REFINEMENTS):
                if not rounded.meets_response:
                    rounded = rounded.finer(_FINER, request)
            return [rounded]
        if costs:
            return search_flexible(group, expansion, costs, request)
        brief = replace(request, effort=_BRIEF * request.effort)
        return search_flexible(group, expansion, ALL_ALIKE, brief)


class Incremental(Fixed):
    """Plans for a block core in which only the first lanes look ahead. To it a look-ahead counts
    in beats, and the filter's own constants are in no loop."""

    same_loops = True

    def is_cramped(self, backend: Backend, look_ahead: int) -> bool:
        return False

    def plans(self, backend: Backend, look_ahead: int) -> Iterator[list[FixedPlan]]:
        if look_ahead > _MOST_BEATS:
            raise Shortfall(Limit.LOOP)
        assert backend.constant_costs
        costs = replace(backend.constant_costs, digit_limits=ALL_ALIKE.digit_limits)

        def expansion(group: Group) -> list[tuple[Section, ...]]:
            return [expand(group, lambda _: (plain_structure(), 1))]

        options = [self._quantize(costs, group, expansion) for group in self.groups]
        if not all(options):
            raise Shortfall(Limit.RESPONSE)
        yield [replace(plan, beats=look_ahead) for plan in self._ranked(options)]
