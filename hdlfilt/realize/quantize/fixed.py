"""Quantizing one group of a fixed core: by search where it may move, else by rounding."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import islice

from hdlfilt.base.errors import Infeasible
from hdlfilt.graph.dyadic import fewest_digits_near
from hdlfilt.graph.mask import mixes_strides, peak_gain
from hdlfilt.graph.stage import Stage, is_stable, pole_radius
from hdlfilt.realize.cascade.expansion import Expansion
from hdlfilt.realize.cascade.groups import Group
from hdlfilt.realize.cascade.links import stages_of
from hdlfilt.realize.cascade.section import Section, is_alive, unknowns_of
from hdlfilt.realize.quantize.beam import UNLIMITED, Pricing, search
from hdlfilt.realize.quantize.dc_gain import with_gain_of, with_unit_gains
from hdlfilt.realize.quantize.goals import integrator_precision, response_goal, shape_goals
from hdlfilt.realize.quantize.nearest import round_to_bits, round_to_goal
from hdlfilt.realize.quantize.objective import Goal
from hdlfilt.realize.quantize.thinning import plain_sections, thinned
from hdlfilt.realize.request import Request
from hdlfilt.realize.technology import ConstantCosts
from hdlfilt.realize.wordlength.budget import horizon

#: Past this many unknowns the search gives way to rounding.
_MOST_SEARCHED = 72
#: The beam's width times the cube of the unknowns: this fixes the search's time.
_EFFORT = 400_000
_WIDEST_BEAM = 80
#: The adders that an unknown takes on average; and by how many a start may look worse than the
#: best so far, and still be searched.
_ADDERS_PER_UNKNOWN, _HEAD_START = 1.9, 3
#: So many starts are thinned, and a search with this effort picks one of the results.
_THINNED_STARTS, _THINNING_EFFORT = 2, 0.15
#: Rounding takes more digits than this, so it is no way out for a loop that has time for no more.
_ROUNDED_DIGITS = 6
#: Without a search: the distances to round to, in bits, and how many results are built.
_ROUNDING_BITS, _ROUNDINGS = range(4, 48), 3
#: Beyond this no width of coefficients is suggested.
_WIDEST = 256
#: A pole on the circle passes a stability test at this radius.
_JUST_OUTSIDE = 1 + Fraction(1, 1 << 200)
#: Where any constant takes one pass of a multiplier.
ALL_ALIKE = ConstantCosts(2, 0, lambda *_: (UNLIMITED, UNLIMITED))


@dataclass(frozen=True)
class Quantized:
    group: Group
    sections: tuple[Section, ...]
    #: The sections before rounding, and what they were rounded to, for a finer attempt.
    origin: tuple[tuple[Section, ...], Goal] | None = None

    @cached_property
    def stages(self) -> list[Stage]:
        return stages_of(self.sections)

    @cached_property
    def meets_response(self) -> bool:
        return self.group.is_met_by(self.stages)

    def finer(self, ratio: float, request: Request) -> "Quantized":
        if self.origin is None:
            return self
        sections, goal = self.origin
        assert goal.distance is not None
        return _round(self.group, sections, replace(goal, distance=goal.distance * ratio), request)


def keeps_margin(sections: Sequence[Section], request: Request) -> bool:
    """Decided exactly. Poles that the spec puts on the circle may stay on it."""
    radius = 1 - Fraction(request.accuracy.min_stability_margin)
    return all(is_stable(s.stage.a, _JUST_OUTSIDE if s.marginal else radius) for s in sections)


def _with_rounded_integrator(group: Group, request: Request) -> Group:
    if not (gain := group.integrator):
        return group
    precision = Fraction(integrator_precision(group, request))
    return group.integrating_at(fewest_digits_near(gain, abs(gain) * precision))


def round_closely(
    group: Group, expansion: Expansion, distance: float, request: Request
) -> Quantized:
    """Within `distance` of the ideal response at every frequency."""
    group = _with_rounded_integrator(group, request)
    sections = expansion(group)[0]
    if group.dc_gain:
        sections = with_unit_gains(group.name, sections, group.dc_gain)
    branches = {section.branch for section in sections if section.marginal}
    stable = [section for section in sections if section.branch not in branches]
    ideal = tuple(stages_of(stable)) if branches else group.stages
    return _round(group, sections, Goal(ideal, distance=distance), request)


def _round(group: Group, sections: tuple[Section, ...], goal: Goal, request: Request) -> Quantized:
    # A branch with a pole on the circle has no response to compare. It only has to last a while.
    branches = {section.branch for section in sections if section.marginal}
    precision = Fraction(1, horizon(request) << request.io.output_bits + 2)
    marginal = tuple(
        s.taking(fewest_digits_near(u.value, abs(u.value) * precision) for u in s.unknowns)
        for s in sections
        if s.branch in branches
    )
    for rounded in round_to_goal([s for s in sections if s.branch not in branches], goal):
        if keeps_margin((*rounded, *marginal), request):
            if group.dc_gain:
                rounded = tuple(map(with_gain_of, rounded, sections))
            return Quantized(group, (*rounded, *marginal), (sections, goal))
    raise Infeasible(
        "the filter cannot be quantized: its gain is absurdly far from 1, or its poles are too "
        "close to the unit circle or to accuracy.min_stability_margin. Check gain_db, or lower "
        "that margin."
    )


def round_to_width(group: Group, expansion: Expansion, request: Request) -> Quantized:
    """To `coefficient_bits`, whatever that does to the response."""
    bits = request.accuracy.coefficient_bits
    assert bits is not None
    group = _with_rounded_integrator(group, request)
    sections = expansion(group)[0]

    def works(width: int) -> bool:
        rounded = round_to_bits(sections, width)
        return keeps_margin(rounded, request) and is_alive(rounded)

    if works(bits):
        return Quantized(group, round_to_bits(sections, bits))
    radius = pole_radius(stages_of(round_to_bits(sections, bits)))
    place = "inside the stability margin" if radius < 1 - 1e-15 else "on or outside the unit circle"
    least = next(filter(works, range(bits + 1, _WIDEST + 1)), f"over {_WIDEST}")
    raise Infeasible(
        f"accuracy.coefficient_bits = {bits} moves a pole to radius {radius:.9g}, {place}. The "
        f"least width above it that works is {least} bits; or leave the key out."
    )


def search_flexible(
    group: Group, expansion: Expansion, costs: ConstantCosts, request: Request
) -> list[Quantized]:
    """Quantizations that meet the mask or tolerance on a grid, likely the cheapest first."""
    if group.dc_gain or (group.integrator is None and mixes_strides(group.stages)):
        return list(islice(_roundings(group, expansion, request), _ROUNDINGS))
    found: list[tuple[float, Quantized]] = []
    starts = _with_rounded_integrator(group, request).starts
    starts += _best_thinned(tuple(starts[:_THINNED_STARTS]), costs.ceiling, costs.digit_on_block)
    for start, sections in ((one, own) for one in starts for own in expansion(one)):
        adders, unknowns = _fixed_adders(sections), len(unknowns_of(sections))
        likely = adders + min(costs.ceiling, _ADDERS_PER_UNKNOWN) * unknowns
        if found and likely > found[0][0] + _HEAD_START:
            continue
        limits = tuple(limit for section in sections for limit in _digit_limits(section, costs))
        pricing = Pricing(costs.ceiling, costs.digit_on_block, limits)
        for goal in shape_goals(start):
            goal = replace(goal, bounded=_is_bounded(sections))
            results = [
                (cost + adders, Quantized(start, result))
                for cost, result in _search(sections, goal, pricing, request.effort)
                if keeps_margin(result, request) and is_alive(result)
            ]
            kept = [own for own in results if not start.shape or own[1].meets_response]
            found += kept
            if kept or not results:
                break
        found.sort(key=lambda pair: pair[0])
    return [quantized for _, quantized in found]


@lru_cache(maxsize=16)
def _best_thinned(starts: tuple[Group, ...], ceiling: float, digit_on_block: float) -> list[Group]:
    """The cheapest with fewer zeros, in the direct form, unless a start is cheaper as it is."""

    def cost(start: Group) -> float:
        sections = plain_sections(start)
        pricing = Pricing(ceiling, digit_on_block, (UNLIMITED,) * len(unknowns_of(sections)))
        results = _search(sections, response_goal(start), pricing, _THINNING_EFFORT)
        return results[0][0] + _fixed_adders(sections) if results else math.inf

    thin = [own for start in starts for own in thinned(start)[-2:]]
    best = min([*thin, *starts], key=cost) if thin else None
    return [own for own in thin if own is best]


def _roundings(group: Group, expansion: Expansion, request: Request) -> Iterator[Quantized]:
    """Ever finer, where the search can neither tie constants together nor foresee the proof."""
    peak = peak_gain(group.stages)
    for bits in _ROUNDING_BITS:
        quantized = round_closely(group, expansion, math.ldexp(peak, -bits), request)
        if quantized.meets_response:
            yield quantized


def _is_bounded(sections: Sequence[Section]) -> bool:
    """Whether no values of the unknowns can change the peak gain."""
    return all(section.structure.lossless or not section.unknowns for section in sections)


def _digit_limits(section: Section, costs: ConstantCosts) -> list[int]:
    structure = section.structure
    limits = costs.digit_limits(structure.loop_adders, section.stride) if structure.poles else ()
    by_name = dict(zip(structure.feedback, limits, strict=False))
    return [min(by_name.get(name, UNLIMITED) for name, _ in u.names) for u in section.unknowns]


def _fixed_adders(sections: Sequence[Section]) -> int:
    """Adders that no choice of constants removes: each sum has one fewer than it has terms."""

    def adders(section: Section) -> int:
        moving = {section.slot(name) for unknown in section.unknowns for name, _ in unknown.names}
        return sum(
            sum(bool(term.gain) and term.slot not in moving for term in node.terms) - 1
            for node in section.nodes("x")
        )

    return sum(map(adders, sections))


@lru_cache(maxsize=64)
def _search(
    sections: tuple[Section, ...], goal: Goal, pricing: Pricing, effort: float
) -> list[tuple[float, tuple[Section, ...]]]:
    unknowns = len(unknowns_of(sections))
    results = []
    if 0 < unknowns <= _MOST_SEARCHED:
        width = max(int(effort * min(_EFFORT / unknowns**3, _WIDEST_BEAM)), 2)
        results = search(sections, goal, pricing, width)
    if not results and min(pricing.digit_limits, default=UNLIMITED) > _ROUNDED_DIGITS:
        # Rounding is the way out for long filters. Its results are dearer than any found by search.
        rounded = islice(round_to_goal(sections, goal), 0, 12, 2)
        results = [(math.ldexp(unknowns + rank, 3), result) for rank, result in enumerate(rounded)]
    return results
