"""Norms of the impulse responses inside a graph. docs/promise.md has the proofs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from hdlfilt.base.errors import Infeasible
from hdlfilt.graph import summation
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.orthonormal import INFLATION, Responses
from hdlfilt.graph.rewrite import time_invariant, unfold
from hdlfilt.graph.series import deflated, in_series, running_length
from hdlfilt.graph.stage import (
    LONG,
    ONE,
    Stage,
    evaluate,
    frequency_grid,
    from_flint,
    multiply_out,
    pole_radius,
    stride_of,
)
from hdlfilt.graph.transfer import (
    Loop,
    dc_gains,
    difference,
    direct_form,
    loops,
    paths,
    transfer_function,
)

Vector = NDArray[np.float64]

#: The highest order for the orthonormal basis, whose time grows as the cube of it.
MAX_BASIS_ORDER = 320
#: Samples of all responses together: what summation does in about a second, and in 50 MB a node.
_MOST_WORK, _MOST_SAMPLES = 30_000_000, 6_000_000
#: Summation does so many samples in the time of one step of the change of basis.
_SUMS_PER_STEP = 30
#: A typical ratio of a filter's l1 norm to its peak gain.
_L1_PER_PEAK = 1.6


class TooLong(Infeasible):
    """Only of a graph whose lanes differ. One with the same sums in all lanes can be bounded."""


@dataclass(frozen=True)
class Norms:
    """One entry for each node. The l1 norms are upper bounds, unless they are estimates."""

    from_input: Vector
    to_output: Vector
    dc_from_input: Vector
    dc_to_output: Vector
    #: The sum of squares of the response from each node to the output.
    noise_gain: Vector
    #: Given a bound on the error made at each node, a bound on what arrives at each node.
    spread: Callable[[Vector], Vector]
    #: For a part of a larger graph: the range of that graph's input, from which `from_input` leads,
    #: and the interval of the errors that reach the output from before the part.
    input_range: tuple[float, float] | None = None
    inherited: tuple[float, float] = (0.0, 0.0)

    def then(self, later: "Norms") -> "Norms":
        """In series with `later`. The l1 norm of a cascade is at most the product of the two."""
        gain, count = later.to_output[0], len(self.from_input)

        def spread(errors: Vector) -> Vector:
            own = self.spread(errors[:count])
            return np.append(own, later.spread(np.append(own[-1], errors[count:]))[1:])

        noise = np.minimum(self.noise_gain * gain**2, self.to_output**2 * later.noise_gain[0])
        return Norms(
            np.append(self.from_input, self.from_input[-1] * later.from_input[1:]),
            np.append(self.to_output * gain, later.to_output[1:]),
            np.append(self.dc_from_input, self.dc_from_input[-1] * later.dc_from_input[1:]),
            np.append(self.dc_to_output * later.dc_to_output[0], later.dc_to_output[1:]),
            np.append(noise, later.noise_gain[1:]),
            spread,
        )


def certified_norms(graph: Graph) -> Norms:
    """Proven bounds for a stable graph."""
    return _lane_by_lane(graph) if graph.cycle > 1 else _by_parts(_parts(graph), _certified)


def estimated_norms(graph: Graph) -> Norms:
    """Quick guesses from the frequency response, to compare candidates by. They prove nothing."""
    return _lane_by_lane(graph) if graph.cycle > 1 else _by_parts(_parts(graph), _estimated)


def certified_gain(graph: Graph, slack: float) -> float:
    """A proven bound on the l1 norm from input to output, looser by up to about `slack`."""
    graph = deflated(graph)
    found = loops(graph)
    if (sums := _summed(graph, found, slack, only_output=True)) is not None:
        return float(sums.l1[0, -1])
    (reached,), denominator = paths(graph, found, [graph.input.name])
    numerator = reached.get(graph.output.name, 0 * denominator)
    return float(Responses([numerator], denominator).l1_norms()[0])


def certified_distance(graph: Graph, reference: Sequence[Stage], slack: float) -> float:
    """The same for the graph less a cascade. It is 0 if they are the same filter."""
    graph = time_invariant(graph)
    whole = not any(map(running_length, graph.nodes)) and _is_brief(difference(graph, reference))
    own = [transfer_function(part) for part in ([graph] if whole else in_series(graph))]
    (b, a), (wanted_b, wanted_a) = multiply_out(own), multiply_out(reference)
    if b * wanted_a == wanted_b * a:
        return 0.0
    if whole:
        return certified_gain(difference(graph, reference), slack)
    # H1 H2 - G1 G2 = (H1 - G1) H2 + G1 (H2 - G2), for factors that have their delays in common.
    (ours, gain, delay), (theirs, wanted_gain, wanted_delay) = _kinds(own), _kinds(reference)
    ours.setdefault(0, []).append(Stage((*[Fraction(0)] * max(delay - wanted_delay, 0), gain)))
    theirs.setdefault(0, []).append(
        Stage((*[Fraction(0)] * max(wanted_delay - delay, 0), wanted_gain))
    )
    distance, before = 0.0, 1.0
    for kind in sorted(ours.keys() | theirs.keys()):
        h, g = ours.get(kind, []), theirs.get(kind, [])
        size, gap = _distance(h, [Stage((Fraction(0),))]), _distance(h, g)
        distance, before = distance * size + before * gap, before * (size + gap)
    return distance * INFLATION


def _kinds(stages: Iterable[Stage]) -> tuple[dict[int, list[Stage]], Fraction, int]:
    """The stages by their long delay, if any, and the gain and delay that were taken out."""
    kinds: dict[int, list[Stage]] = {}
    gain, delay = Fraction(1), 0
    for stage in stages:
        top, bottom = multiply_out([stage])
        if not top % bottom:
            top, bottom = top // bottom, bottom // bottom
        b, a = from_flint(top), from_flint(bottom)
        lead = next((k for k, value in enumerate(b) if value), 0)
        kind = stride_of(b[lead:], a) if max(len(b) - lead, len(a)) > LONG else 0
        scale = max(b, key=abs) if kind else Fraction(1)
        scaled = from_flint(top.right_shift(lead) * scale.denominator / scale.numerator)
        kinds.setdefault(kind, []).append(Stage(scaled, a))
        gain, delay = gain * scale, delay + lead
    return kinds, gain, delay


def _distance(stages: Sequence[Stage], less: Sequence[Stage]) -> float:
    if any(stage.a != ONE for stage in (*stages, *less)):
        return certified_gain(difference(Graph(tuple(direct_form(stages))), less), 0.0)
    taps = multiply_out(stages)[0] - multiply_out(less)[0]
    return sum(abs(int(tap)) for tap in taps.numer().coeffs()) / int(taps.denom())


def _is_brief(graph: Graph) -> bool:
    """Whether it can be taken whole, which gives the tightest bounds."""
    graph = deflated(graph)
    return max(graph.depths.values()) < LONG or 2 * _length(graph, loops(graph)) <= _longest(graph)


def _parts(graph: Graph) -> list[Graph]:
    whole = not any(map(running_length, graph.nodes)) and _is_brief(graph)
    return [deflated(part) for part in ([graph] if whole else in_series(graph))]


def _by_parts(parts: list[Graph], analyse: Callable[[Graph], Norms]) -> Norms:
    return reduce(
        Norms.then, (_running(p) if running_length(p.nodes[1]) else analyse(p) for p in parts)
    )


def _running(graph: Graph) -> Norms:
    """As for the FIR filter that a running sum stands for."""
    ahead = (term for term in graph.output.terms if term.source == graph.input.name)
    tap = float(min(ahead, key=lambda term: term.delay).gain)
    dc = tap * running_length(graph.output)
    l1 = np.array([[1, abs(dc)], [0, 1]]) * INFLATION
    gains = np.array([[1, dc], [dc, 1], [tap * dc, 1]])
    return Norms(l1[0], l1[:, -1], gains[0], gains[1], gains[2], lambda errors: errors @ l1)


def _certified(graph: Graph) -> Norms:
    found, size = loops(graph), len(graph.nodes)
    if (sums := _summed(graph, found, slack=1e-13)) is not None:
        l1, energy = sums.l1, sums.energy
        if sums.phases is not None:
            return _phase_by_phase(graph, sums.phases * INFLATION + (l1 - sums.summed), energy)
    else:
        reached, denominator = paths(graph, found, graph.index)
        pairs = [(k, graph.index[name]) for k, row in enumerate(reached) for name in row]
        responses = Responses([top for row in reached for top in row.values()], denominator)
        l1, energies = np.zeros((2, size, size))
        where = tuple(np.transpose(pairs))
        l1[where], energies[where] = responses.l1_norms(), responses.energy
        energy = energies[:, -1]
    dc = [np.array(gains) for gains in dc_gains(graph)]
    return Norms(l1[0], l1[:, -1], dc[0], dc[1], energy, lambda errors: errors @ l1)


def _phase_by_phase(graph: Graph, sides: Vector, energy: Vector) -> Norms:
    """`sides` bound the positive and the negative part. The gain at DC stands for their gap."""
    l1, dc = sides[0] + sides[1], sides[0] - sides[1]
    noise = energy / [node.period for node in graph.nodes]
    return Norms(l1[0], l1[:, -1], dc[0], dc[:, -1], noise, lambda errors: errors @ l1)


def _lane_by_lane(graph: Graph) -> Norms:
    """Where lanes differ, the unfolded graph is still the same from beat to beat. What a node adds
    in all of its lanes comes together in each lane of another, and the worst of those counts."""
    beats = unfold(graph, graph.cycle)
    found = loops(beats)
    length = _length(beats, found)
    sums = summation.sum_responses(beats, found, length) if length <= _longest(beats) else None
    if sums is None or sums.phases is None:
        raise TooLong("the filter's response is too long to be bounded lane by lane.")
    owners = [graph.index[node.name.rpartition("_lane")[0]] for node in beats.nodes]
    lanes = np.equal.outer(range(len(graph.nodes)), owners)
    together = lanes @ (sums.phases * INFLATION + (sums.l1 - sums.summed))
    sides = np.stack([together[..., own].max(axis=-1, initial=0) for own in lanes], axis=-1)
    return _phase_by_phase(graph, sides * INFLATION, lanes @ sums.energy)


def _summed(
    graph: Graph, found: list[Loop], slack: float, only_output: bool = False
) -> summation.Sums | None:
    """Bounds by summation, or None where the orthonormal basis is quicker or tighter."""
    order, phased = sum(graph.depths.values()), graph.input.period > 1 and not only_output
    if order < LONG and not phased:
        return None
    work = max(_SUMS_PER_STEP * order**3, _MOST_WORK * phased)
    length, longest = _length(graph, found), _longest(graph, work)
    while length <= longest:
        sums = summation.sum_responses(graph, found, length)
        if sums is not None and sums.is_tight(slack, only_output):
            return sums
        if sums is not None and sums.has_decayed:
            break
        length *= 2
    if order > MAX_BASIS_ORDER:
        raise Infeasible(
            f"the filter has {order} delays and a pole {1 - _radius(found):.1e} from the unit "
            f"circle; with so long a response, bounds can be proven for at most "
            f"{MAX_BASIS_ORDER} delays. Split it into two cores, or lower the sample rate."
        )
    return None


def _length(graph: Graph, found: list[Loop]) -> int:
    """About how many samples the responses last."""
    depths = sum(graph.depths.values())
    return math.ceil(24 / max(1 - _radius(found), 1e-15)) + 2 * depths + 16


def _longest(graph: Graph, work: int = _MOST_WORK) -> int:
    return min(work // len(graph.nodes) ** 2, _MOST_SAMPLES // len(graph.nodes))


def _denominators(found: list[Loop]) -> list[Stage]:
    return [Stage(ONE, from_flint(loop.determinant)) for loop in found]


def _radius(found: list[Loop]) -> float:
    return pole_radius(_denominators(found))


def _estimated(graph: Graph) -> Norms:
    found = loops(graph)
    denominators = _denominators(found)
    grid = frequency_grid(denominators, density=6)
    forward = np.zeros((len(graph.nodes), len(grid)), dtype=complex)
    backward = forward.copy()
    forward[0] = backward[-1] = 1
    solved = []
    for loop, stage in zip(found, denominators, strict=True):
        rows = [graph.index[name] for name in loop.names]
        ways = np.array([[evaluate(from_flint(way), grid) for way in row] for row in loop.adjugate])
        edges = [
            (row, graph.index[t.source], float(t.gain) * np.exp(-2j * np.pi * t.delay * grid))
            for row in rows
            for t in graph.nodes[row].terms
            if t.source not in loop.names
        ]
        solved.append((rows, ways / evaluate(stage.a, grid), edges))
    for rows, ways, edges in solved:
        for row, source, weight in edges:
            forward[row] += weight * forward[source]
        forward[rows] = np.einsum("ijf,jf->if", ways, forward[rows])
    for rows, ways, edges in reversed(solved):
        backward[rows] = np.einsum("ijf,if->jf", ways, backward[rows])
        for row, source, weight in edges:
            backward[source] += weight * backward[row]
    gains = [_L1_PER_PEAK * np.abs(side).max(axis=1) for side in (forward, backward)]
    gains[0][0] = gains[1][-1] = 1
    energy = 2 * np.trapezoid(np.abs(backward) ** 2, grid)
    return Norms(
        gains[0], gains[1], forward[:, 0].real, backward[:, 0].real, energy, lambda errors: errors
    )
