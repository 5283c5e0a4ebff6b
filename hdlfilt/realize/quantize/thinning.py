"""Designs for a mask with fewer zeros than poles.

Far from a narrow pass band the poles alone give most of the attenuation. The zeros there can go,
with their adders, if the other constants are fitted again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hdlfilt.design.filter import Mask
from hdlfilt.graph.stage import ONE, Stage, poles_of
from hdlfilt.realize.cascade.expansion import expand
from hdlfilt.realize.cascade.factoring import paired
from hdlfilt.realize.cascade.groups import Group
from hdlfilt.realize.cascade.section import Section
from hdlfilt.realize.quantize.beam import fitted
from hdlfilt.realize.quantize.objective import Goal
from hdlfilt.realize.structures import plain_structure

#: A design that takes more of the mask than this needs more digits than its zeros saved.
_TIGHTEST = 0.8


def plain_sections(group: Group) -> tuple[Section, ...]:
    return expand(group, lambda _: (plain_structure(), 1))


def _without_farthest(stages: Sequence[Stage], mask: Mask) -> list[Stage] | None:
    """Less the numerator that is farthest from the pass band. A null at DC stays."""
    middle = np.mean(mask.passbands[0], keepdims=True)

    def distance(k: int) -> float:
        places = np.abs(np.angle(poles_of(stages[k].b))) / (2 * np.pi)
        return round(float(np.abs(places - middle).min()), 6)

    spare = [k for k, stage in enumerate(stages) if len(stage.b) > 1 and sum(stage.b) != 0]
    if not spare:
        return None
    k = max(spare, key=distance)
    gain = np.float32(np.abs(Stage(stages[k].b).response(middle))[0])
    return [*stages[:k], Stage((Fraction(float(gain)),), stages[k].a), *stages[k + 1 :]]


def _thinner(group: Group, mask: Mask) -> Iterator[Group]:
    while stages := _without_farthest(group.stages, mask):
        sections = plain_sections(replace(group, stages=tuple(stages)))
        (gain, first, *others), worst = fitted(sections, Goal(tuple(stages), mask))
        if not worst <= _TIGHTEST:
            return
        scaled = Stage(tuple(gain.stage.b[0] * value for value in first.stage.b), first.stage.a)
        group = replace(group, stages=tuple(paired([scaled, *(own.stage for own in others)])))
        yield group


@lru_cache(maxsize=16)
def thinned(group: Group) -> list[Group]:
    """With ever fewer zeros, where nothing but a mask with one pass band says what the group is."""
    mask, biquads = group.mask, all(s.a != ONE and len(s.b) <= 3 >= len(s.a) for s in group.stages)
    bound = group.tolerance_db is not None or group.integrator is not None or group.shape
    if mask is None or len(mask.passbands) != 1 or bound or group.parallel or not biquads:
        return []
    return list(_thinner(group, mask))
