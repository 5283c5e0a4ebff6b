"""How far one response is from another, and what that counts against."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from hdlfilt.graph.mask import peak_gain
from hdlfilt.graph.stage import (
    Stage,
    cascade_response,
    frequency_grid,
    from_flint,
    is_stable,
    polynomial,
    to_flint,
)

_GRID_DENSITY = 64
#: A pure integrator's zero at z = -1 leaves no room for any rounding of further sections. They are
#: measured against a controller with that zero at this radius, whose gain differs by under 0.2% up
#: to this part of the rate. A mask's pass bands end there.
_NULL_RADIUS, NULL_EDGE = 1 - Fraction(1, 256), 0.49
NULL = Stage(polynomial([(1 + _NULL_RADIUS) / 2] * 2), polynomial([1, _NULL_RADIUS]))


def without_null(
    controller: Sequence[Stage], rest: Sequence[Stage]
) -> tuple[list[Stage], list[Stage]]:
    """The same cascade, with `NULL` moved from the controller to the rest where it has that zero.
    An integrator alone has nothing to round, and keeps it."""
    stages = list(controller)
    alone = not rest and sum(len(stage.a) - 1 for stage in stages) <= 1
    for k, stage in enumerate(() if alone else stages):
        b, remainder = divmod(to_flint(stage.b), to_flint(NULL.b))
        if not remainder:
            stages[k] = Stage(from_flint(b * to_flint(NULL.a)), stage.a)
            return stages, [*rest, NULL]
    return stages, list(rest)


def error_scale(stages: Sequence[Stage], frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    """What an error in their response counts against: the peak gain. A stage with a pole on the
    circle has none, and counts with its gain at each frequency."""
    stable = [stage for stage in stages if is_stable(stage.a)]
    controller, rest = without_null([stage for stage in stages if stage not in stable], stable)
    return peak_gain(rest) * np.abs(cascade_response(controller, frequencies))


def response_error(
    realized: Sequence[Stage], reference: Sequence[Stage], *, relative: bool = False
) -> float:
    """The largest distance between two responses on a fine grid; if `relative`, over the
    reference's `error_scale`."""
    if list(realized) == list(reference):
        return 0.0
    grid = frequency_grid([*realized, *reference], _GRID_DENSITY)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.abs(cascade_response(realized, grid) - cascade_response(reference, grid))
        if relative:
            errors /= error_scale(reference, grid)
            errors = errors[np.isfinite(errors)]
    return float(errors.max())
