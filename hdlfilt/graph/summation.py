"""l1 norms by summing impulse responses in doubles, certified afterwards by their residuals.

Whatever sequences were computed, they solve the graph's equations exactly once a residual is
added at each node; cutting them off is just more residual. So the matrix `L` of true norms obeys
`L <= S + R L`, where `S` holds the sums and `R` the residuals' l1 norms. Any positive `U` with
`S + R U < U` is then an upper bound on `L`.
"""

from dataclasses import dataclass

import numpy as np

from hdlfilt.graph import transfer
from hdlfilt.graph.graph import Graph, Term
from hdlfilt.graph.orthonormal import EPSILON, INFLATION, Array
from hdlfilt.graph.stage import Stage, from_flint
from hdlfilt.graph.transfer import Loop


@dataclass(frozen=True)
class Sums:
    #: `l1[i, v]` bounds the norm of the response at node `v` to an impulse added at node `i`.
    l1: Array
    summed: Array
    energy: Array
    #: Longer responses would not help.
    has_decayed: bool
    #: Where impulses come only once in a node's period, one sample meets only one phase of the
    #: response: the largest sum of any phase's positive samples, and of its negative ones.
    phases: Array | None = None

    def is_tight(self, slack: float, only_output: bool) -> bool:
        close = self.l1 <= 1.002 * self.summed + slack
        return bool(close[0, -1] if only_output else close[0].all() and close[:, -1].all())


def _add_terms(total: Array, terms: list[Term], responses: dict[str, Array]) -> None:
    for term in terms:
        source = responses[term.source]
        end = term.delay + source.shape[1]
        total[: len(source), term.delay : end] += float(term.gain) * source


def _by_phase(responses: Array, periods: Array) -> Array:
    sums = np.zeros((2, len(responses)))
    for period in np.unique(periods):
        own = responses[periods == period]
        padded = np.pad(own, [(0, 0), (0, -own.shape[1] % period)]).reshape(len(own), -1, period)
        sides = padded.clip(min=0), -padded.clip(max=0)
        sums[:, periods == period] = [side.sum(axis=1).max(axis=1) for side in sides]
    return sums


def sum_responses(graph: Graph, loops: list[Loop], length: int) -> Sums | None:
    """Bounds from the first `length` samples, or None if the residuals are too large."""
    size, index = len(graph.nodes), graph.index
    padded = length + max(graph.depths.values())
    last_reader = {
        term.source: position
        for position, loop in enumerate(loops)
        for name in loop.names
        for term in graph[name].terms
    }
    summed, residual, energy = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    has_decayed = True
    periods = np.array([node.period for node in graph.nodes])
    phases = np.zeros((2, size, size)) if graph.input.period * graph.lanes > 1 else None
    # A node's responses have one row for each node so far, in the order `sources`.
    responses: dict[str, Array] = {}
    sources: list[int] = []
    for position, loop in enumerate(loops):
        terms = {name: [t for t in graph[name].terms if t.gain] for name in loop.names}
        first = len(sources)
        sources += [index[name] for name in loop.names]
        drives = np.zeros((len(loop.names), len(sources), padded))
        for row, (name, drive) in enumerate(zip(loop.names, drives, strict=True)):
            drive[first + row, 0] = 1
            _add_terms(drive, [t for t in terms[name] if t.source not in terms], responses)
        for name, response in zip(loop.names, _run(loop, drives[..., :length]), strict=True):
            responses[name] = response
            summed[sources, index[name]] = np.abs(response).sum(axis=1)
            if phases is not None:
                phases[:, sources, index[name]] = _by_phase(response, periods[sources])
            tail = np.abs(response[:, -(length // 8) :]).sum(axis=1)
            has_decayed &= bool((tail <= 1e-18 * summed[sources, index[name]]).all())
        for name, drive in zip(loop.names, drives, strict=True):
            _add_terms(drive, [t for t in terms[name] if t.source in terms], responses)
            drive[:, :length] -= responses[name]
            # The residual is itself rounded: Higham's bound for an inner product.
            operands = summed[:, index[name]] + (np.arange(size) == index[name])
            for term in terms[name]:
                operands = operands + abs(float(term.gain)) * summed[:, index[term.source]]
            residual[:, index[name]] = (len(terms[name]) + 3) * EPSILON * operands
            residual[sources, index[name]] += np.abs(drive).sum(axis=1)
        for name in terms.keys() & {node.name for node in graph.outputs}:
            energy[sources] += np.square(responses[name]).sum(axis=1) / graph.output_lanes
        responses = {n: r for n, r in responses.items() if last_reader.get(n, 0) > position}
    bound = _supersolution(summed * INFLATION, residual * INFLATION)
    return None if bound is None else Sums(bound, summed, energy, has_decayed, phases)


def impulse_responses(graph: Graph, length: int) -> dict[str, Array]:
    """From the input to each node, in doubles. Nothing is proven of these."""
    responses: dict[str, Array] = {}
    for loop in transfer.loops(graph):
        drives = np.zeros((len(loop.names), 1, length + max(graph.depths.values())))
        for name, drive in zip(loop.names, drives, strict=True):
            drive[0, 0] = name == graph.input.name
            _add_terms(drive, [t for t in graph[name].terms if t.source in responses], responses)
        responses |= zip(loop.names, _run(loop, drives[..., :length]), strict=True)
    return {name: response[0] for name, response in responses.items()}


def _run(loop: Loop, drives: Array) -> list[Array]:
    if len(loop.names) == 1 and loop.determinant == 1:
        return [drives[0].copy()]
    # A faint floor keeps decayed responses out of the slow subnormal numbers.
    drives = drives + 1e-200
    a = from_flint(loop.determinant)
    return [
        np.sum([Stage(from_flint(b), a).filter(u) for b, u in zip(row, drives, strict=True)], 0)
        for row in loop.adjugate
    ]


def _supersolution(summed: Array, residual: Array) -> Array | None:
    bound = summed
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(60):
            bound = (summed + residual @ bound) * INFLATION + 1e-150
            if ((summed + residual @ bound) * (1 + 1e-12) < bound).all():
                return bound
    return None
