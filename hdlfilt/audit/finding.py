"""What one choice of word lengths costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

from hdlfilt.audit.witness import find_limit_cycle, find_overflow
from hdlfilt.core.manifest import Manifest
from hdlfilt.graph.bounds import output_error, ranges
from hdlfilt.graph.deviation import response_error
from hdlfilt.graph.dyadic import signed_width
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import certified_norms
from hdlfilt.graph.stage import (
    Stage,
    is_stable,
    pole_radius,
    poles_of,
)
from hdlfilt.realize.cascade.links import stable_part
from hdlfilt.realize.wordlength.proof import Proof, coefficient_error

#: Proven impossible; not ruled out; or shown by an input.
Hazard = Literal["no", "possible", "yes"]


@dataclass(frozen=True)
class Finding:
    """What does not apply, or cannot be said of an unstable filter, is None."""

    width: int
    stable: bool = False
    #: For each pole of the ideal filter, on or above the real axis: (real, imaginary, distance).
    poles: tuple[tuple[float, float, float], ...] = ()
    margin: float | None = None
    #: The largest distance from the ideal response, over `error_scale`. None also if exact.
    response_error_db: float | None = None
    error_lsb: float | None = None
    overflow: Hazard | None = None
    limit_cycle: Hazard | None = None
    #: Input words, in two's complement. Silence follows the second.
    overflow_input: tuple[int, ...] | None = None
    limit_cycle_input: tuple[int, ...] | None = None
    #: Why no core was built at this width.
    refusal: str | None = None
    #: The design itself has a pole on the unit circle, and no pole has moved outside it.
    marginal: bool = False


def _poles(stages: Sequence[Stage]) -> np.ndarray:
    return np.array([pole for stage in stages for pole in poles_of(stage.a)], dtype=complex)


def judge_coefficients(width: int, realized: Sequence[Stage], ideal: Sequence[Stage]) -> Finding:
    before = _poles(ideal)
    # A coefficient that is rounded to 0 leaves its pole at the origin.
    after = np.concatenate([_poles(realized), np.zeros(len(before))])
    distances = np.abs(before[:, None] - after)
    rows, columns = linear_sum_assignment(distances + 2 * (after == 0))
    poles = tuple(
        (float(before[row].real), float(before[row].imag), float(distances[row, column]))
        for row, column in zip(rows, columns, strict=True)
        if before[row].imag >= 0
    )
    margin = round(1 - pole_radius(realized), 15)
    finding = Finding(width, poles=poles, margin=margin)
    if all(is_stable(stage.a) for stage in (*realized, *ideal)):
        finding = replace(finding, stable=True)
    elif margin >= 0 and not all(is_stable(stage.a) for stage in ideal):
        finding = replace(finding, marginal=True)
    else:
        return finding
    error = response_error(realized, ideal, relative=True)
    return replace(finding, response_error_db=20 * math.log10(error) if error else None)


def judge_rounding(finding: Finding, graph: Graph, reference: Sequence[Stage]) -> Finding:
    """Add the error bound and the hazards of a stable graph. The bound holds until an overflow."""
    norms = certified_norms(graph)
    proof = Proof(output_error(graph, norms), coefficient_error(graph, reference))
    overflows = any(
        signed_width(*proven) > node.format.width and not node.rail
        for node, proven in zip(graph.nodes, ranges(graph, norms), strict=True)
    )
    overflow = find_overflow(graph) if overflows else None
    cycles = overflows or proof.rounding.bound >= 1
    cycle = find_limit_cycle(graph) if cycles else None
    return replace(
        finding,
        error_lsb=proof.bound,
        overflow="yes" if overflow else "possible" if overflows else "no",
        limit_cycle="yes" if cycle else "possible" if cycles else "no",
        overflow_input=tuple(overflow) if overflow else None,
        limit_cycle_input=tuple(cycle) if cycle else None,
    )


def judge_core(manifest: Manifest) -> Finding:
    width = manifest.accuracy.coefficient_bits or manifest.accuracy.state_bits or 0
    finding = judge_coefficients(width, manifest.realized.stages, manifest.designed)
    if not finding.stable:
        return finding
    # An interpolator's graph also makes up for the zeros between its samples.
    gain = Stage((Fraction(manifest.io.interpolate),))
    # A reloadable core may have an integrator that its first filter does not use.
    graph = stable_part(manifest.graph)
    finding = judge_rounding(finding, graph, [*manifest.reference.stages, gain])
    if manifest.io.input_format == "pdm":
        # One bit cannot fall silent.
        return replace(finding, limit_cycle=None, limit_cycle_input=None)
    return finding
