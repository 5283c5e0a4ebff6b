"""A design as groups of stages. Each group is quantized on its own, and has one gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from hdlfilt.base.errors import Infeasible
from hdlfilt.design.combs import moving_sum
from hdlfilt.design.filter import Filter, Mask
from hdlfilt.design.shape import keeps_shape
from hdlfilt.graph.deviation import NULL, NULL_EDGE, without_null
from hdlfilt.graph.mask import meets_response
from hdlfilt.graph.stage import (
    ONE,
    Stage,
    from_flint,
    is_stable,
    multiply_out,
)
from hdlfilt.realize.cascade.factoring import paired, split_integrator, without_integrator
from hdlfilt.realize.cascade.links import INTEGRATING, added
from hdlfilt.realize.request import Request

#: A mask's design needs this much slack, in dB, to stay inside it when rounded.
_LEAST_SLACK_DB = 1e-6


@dataclass(frozen=True)
class Group:
    """With an integrator the whole cascade is one group, and `stages` are its stable rest."""

    name: str
    #: Which of the design's filters these are.
    members: tuple[int, ...]
    filters: tuple[Filter, ...]
    stages: tuple[Stage, ...]
    parallel: bool = False
    mask: Mask | None = None
    tolerance_db: float | None = None
    #: The gain of the integrator, or None without one.
    integrator: Fraction | None = None
    #: The least samples in the loop of a running sum, or None where no sum may keep all its bits.
    sum_look_ahead: int | None = None
    #: The design whose step response the coefficients must keep, where a mask names a family.
    shape: tuple[Stage, ...] = ()
    #: The gain at DC, where it must be exact.
    dc_gain: Fraction | None = None

    @property
    def flexible(self) -> bool:
        """Whether a mask or a tolerance lets the coefficients move."""
        return self.tolerance_db is not None or (self.mask is not None and self.integrator is None)

    @property
    def marginal(self) -> bool:
        """Whether it has poles on the unit circle, other than one integrator."""
        return not all(is_stable(stage.a) for stage in self.stages)

    @property
    def starts(self) -> list["Group"]:
        """The designs from which a search may start."""
        if self.mask is None or self.tolerance_db is not None or self.integrator is not None:
            return [self]
        others = self.filters[0].alternatives
        return [self, *(replace(self, filters=(f,), stages=_paired_stages([f])) for f in others)]

    @cached_property
    def _factors(self) -> tuple[list[Stage], list[Stage]]:
        controller, others = (
            [stage for f in self.filters if is_marginal(f) == marginal for stage in f.stages]
            for marginal in (True, False)
        )
        return without_null(controller, others)

    @property
    def controller(self) -> list[Stage]:
        """The filter that integrates, against whose gain a tolerance is then measured."""
        return self._factors[0]

    @property
    def target(self) -> list[Stage]:
        """What the mask or tolerance is about: the whole, over the controller."""
        return self._factors[1]

    def whole(self, stages: Sequence[Stage]) -> list[Stage]:
        """The group's transfer function, given those of its sections."""
        if not self.integrator:
            return list(stages)
        return added([[Stage((self.integrator,), INTEGRATING)], *[stages] * bool(stages)])

    def integrating_at(self, gain: Fraction) -> "Group":
        """With the integrator's gain rounded. Under a tolerance, which is relative, the rest
        follows it, so that a zero of the controller stays one."""
        assert self.integrator is not None
        scale = gain / self.integrator if self.integrator and self.flexible else 1
        first = (Stage(tuple(scale * value for value in s.b), s.a) for s in self.stages[:1])
        return replace(self, integrator=gain, stages=(*first, *self.stages[1:]))

    def is_met_by(self, stages: Sequence[Stage]) -> bool:
        """Whether mask and tolerance are proven over the whole band, and a shape is kept."""
        if self.mask is None and self.tolerance_db is None:
            return True
        if self.integrator is not None:
            (b, a), (zeros, poles) = multiply_out(self.whole(stages)), multiply_out(self.controller)
            common = (b * poles).gcd(a * zeros)
            stages = [Stage(from_flint(b * poles // common), from_flint(a * zeros // common))]
        mask = self.mask
        if mask and NULL in self.target:
            bands = ((low, min(high, NULL_EDGE)) for low, high in mask.passbands)
            mask = replace(mask, passbands=tuple(band for band in bands if band[0] < band[1]))
        met = meets_response(stages, self.target or [Stage(ONE)], mask, self.tolerance_db)
        return met and (not self.shape or keeps_shape(stages, self.shape))


def is_marginal(design: Filter) -> bool:
    return not all(is_stable(stage.a) for stage in design.stages)


def _paired_stages(filters: Sequence[Filter]) -> tuple[Stage, ...]:
    return tuple(stage for member in filters for stage in paired(member.stages))


def with_slack(member: Filter) -> Filter:
    """A design that touches its mask gives way to its twin in the middle of it."""
    if member.mask and member.mask.margins(member).least_db < _LEAST_SLACK_DB:
        twins = (f for f in member.alternatives if len(f.stages) == len(member.stages))
        return next(twins, member)
    return member


def integrating_group(filters: Sequence[Filter], request: Request) -> Group | None:
    """The cascade as one group, if a single pole at z = 1 is its only one on the circle."""
    if without_integrator([stage for member in filters for stage in member.stages]) is None:
        return None
    filters = list(map(with_slack, filters))
    stages = [stage for member in filters for stage in member.stages]
    denominators = without_integrator(stages) or []
    gain, rest = split_integrator(stages, denominators)
    masks = [member.mask for member in filters if not is_marginal(member)]
    return Group(
        name="",
        members=tuple(range(len(filters))),
        filters=tuple(filters),
        stages=tuple(rest),
        parallel=request.hardware.structure == "parallel",
        mask=masks[0] if len(masks) == 1 else None,
        tolerance_db=request.accuracy.response_tolerance_db,
        integrator=gain,
    )


def _may_sum(member: Filter, request: Request) -> bool:
    """A running sum keeps all its bits. Its gain at DC can be 1 only at a length of 2**k."""
    lengths = (own.length for fir in member.firs if (own := moving_sum(fir.b)))
    exact = not member.dc_gain or all(length.bit_count() == 1 for length in lengths)
    return exact and not request.accuracy.state_bits


def check_gain(filters: Sequence[Filter], request: Request) -> None:
    obstacles = {
        "accuracy.coefficient_bits": request.accuracy.coefficient_bits,
        'hardware.structure = "parallel"': request.hardware.structure == "parallel",
        'form = "comb"': any(member.parallel_form and member.dc_gain for member in filters),
        "a pole on the unit circle": any(map(is_marginal, filters)),
    }
    if any(member.dc_gain for member in filters) and any(obstacles.values()):
        obstacle = next(name for name, present in obstacles.items() if present)
        raise Infeasible(f"dc_gain cannot be held exactly with {obstacle}. Remove one of the two.")
    if not math.prod(any(stage.b) for member in filters for stage in member.stages):
        raise Infeasible("the filter's gain is 0 at every frequency. Check its numerator.")


def groups_of(filters: Sequence[Filter], request: Request) -> list[Group]:
    """For a fixed core: a group for each filter that may move, and one for all that may not."""
    check_gain(filters, request)
    if whole := integrating_group(filters, request):
        return [whole]
    tolerance = request.accuracy.response_tolerance_db
    members: dict[object, list[int]] = {}
    for position, member in enumerate(filters):
        apart = member.parallel_form or is_marginal(member) or member.dc_gain
        alone = member.mask is not None or tolerance is not None or apart
        members.setdefault(position if alone else None, []).append(position)
    groups = []
    for number, positions in enumerate(members.values(), 1):
        chosen = tuple(filters[position] for position in positions)
        first, marginal = chosen[0], is_marginal(chosen[0])
        groups.append(
            Group(
                name=f"f{number}_" if len(members) > 1 else "",
                members=tuple(positions),
                filters=chosen,
                stages=_paired_stages(chosen),
                # A clamp in a branch of its own takes nothing from the others.
                parallel=marginal
                or first.parallel_form
                or request.hardware.structure == "parallel",
                mask=first.mask,
                tolerance_db=None if marginal else tolerance,
                sum_look_ahead=request.lanes if _may_sum(first, request) else None,
                shape=first.stages * first.keeps_shape,
                dc_gain=Fraction(first.dc_gain) if first.dc_gain else None,
            )
        )
    return groups
