"""The range of a sum of nodes, from the graph's own equations.

The nodes' ranges allow a partial sum much more than any input can cause. But a node is its sources
times their gains, plus a rounding error in a known interval. Putting that in, from the newest value
back, leaves a weight on each input sample and on each error: the sum's impulse response. Whatever
is left at any point lies within the nodes' ranges, so the bound holds wherever this stops.

Before a reset every node is 0, which solves the same equations once each interval holds 0. Nothing
here is assumed of the Verilog, since a variable stands for the graph's own value.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import islice
from typing import NamedTuple

from hdlfilt.verify.prover import terms
from hdlfilt.verify.prover.history import History, node_sum
from hdlfilt.verify.prover.recurrence import Recurrence
from hdlfilt.verify.prover.terms import FRACTION_BITS, SAMPLE, Number, Term

#: Samples that a sum is followed back for.
_FARTHEST = 4096
#: A response has died away when the rest can add only so small a part to its range.
_DECAYED = 10_000
#: Sums whose worst inputs are tried.
_DOUBTS = 4

Span = tuple[int, int]


class _Sum(NamedTuple):
    """In units of `2**-FRACTION_BITS`."""

    #: By age and node.
    weights: frozenset[tuple[tuple[int, int], int]]
    #: Of all else that is in it.
    rest: Span
    #: Every node is 0 from this age on, where the reset is known to be so near.
    silent: float = math.inf


class _Bound(NamedTuple):
    """After one more sample of the past."""

    #: What the samples and errors so far can add up to, and that with all older ones.
    settled: Span
    whole: Span
    #: That sample's.
    weight: int


def _plus(start: Span, items: Iterable[tuple[Span, int]]) -> Span:
    low, high = start
    for (least, greatest), weight in items:
        low += weight * (least if weight > 0 else greatest)
        high += weight * (greatest if weight > 0 else least)
    return low, high


def _with_zero(span: Span) -> Span:
    return min(span[0], 0), max(span[1], 0)


def _counts_overflows(term: Term, factor: int) -> bool:
    """Whether it is what `terms.wrapped` takes from a signed word that may not fit."""
    if term.kind != "floor" or term.parts[0].kind != "sum" or factor % (1 << term.parts[1]):
        return False
    return term.parts[1] > 2 and term.parts[0].parts[0] >> term.parts[1] - 2 & 3 in (1, 2)


class Peaks:
    def __init__(self, recurrence: Recurrence) -> None:
        self.recurrence = recurrence
        self.spans = [_with_zero(recurrence.span(k)) for k in range(len(recurrence.steps))]
        self._equation, self._floor = cache(self._node_equation), cache(self._constant_floor)
        #: The sums that were not shown to fit their words.
        self.doubts: list[_Sum] = []

    def fitted(self, value: Term, history: History) -> Number:
        """The same value, without the overflows that no input can cause."""
        items = value.parts[1] if value.kind == "sum" else ()
        counts = {
            term: count
            for term, factor in items
            if _counts_overflows(term, factor) and (count := self._count(term, history)) is not None
        }
        if not counts:
            return value
        known = ((counts.get(term, term), factor) for term, factor in items)
        return terms.total(value.parts[0], *known, span=terms.bounds(value))

    def _count(self, floor: Term, history: History) -> int | None:
        value = self._linear(floor.parts[0])
        if not (ages := [age for (age, _), _ in value.weights]):
            return None
        youngest, (earlier, exact) = min(ages), history.earlier(min(ages))
        # The equations do not lead across a clear.
        if max(ages) > youngest + earlier:
            return None
        shift = youngest - youngest % self.recurrence.lanes
        weights = frozenset(((age - shift, node), own) for (age, node), own in value.weights)
        silent = youngest - shift + earlier + 1 if exact else math.inf
        return self._floor(_Sum(weights, value.rest, silent), floor.parts[1])

    def _constant_floor(self, value: _Sum, bits: int) -> int | None:
        for bound in islice(self._bounds(value), _FARTHEST):
            low, high = (end >> FRACTION_BITS + bits for end in bound.whole)
            if low == high:
                return low
            if len({end >> FRACTION_BITS + bits for end in bound.settled}) > 1:
                break
        self.doubts.append(value)
        return None

    def worst_signs(self) -> Iterator[list[int]]:
        """Of the samples after a reset that take a doubtful sum to its top, and to its bottom.
        Later doubts mostly follow from the first."""
        recurrence = self.recurrence
        for value in self.doubts[:_DOUBTS]:
            weights = []
            for (low, high), whole, weight in islice(self._bounds(value), _FARTHEST):
                weights.append(weight)
                if (whole[1] - whole[0] - high + low) * _DECAYED <= high - low:
                    break
            weights += [0] * ((-len(weights) - recurrence.lead) % recurrence.lanes)
            due = [own for age, own in enumerate(weights) if recurrence.is_due(0, age)]
            for sign in (1, -1):
                yield [sign if own > 0 else -sign for own in reversed(due)]

    def _linear(self, value: Number) -> _Sum:
        """A port's sample is the first node, unless a setpoint or a code stands between them."""
        leaves, rest = terms.linear(value, opened=True)
        plain = not (self.recurrence.pdm or self.recurrence.setpoint)
        weights: dict[tuple[int, int], int] = defaultdict(int)
        for term, weight in leaves:
            name, age = term.parts if term.kind == "variable" else (None, None)
            if isinstance(node := 0 if name == SAMPLE and plain else name, int) and age is not None:
                weights[age, node] += weight
            else:
                rest = _plus(rest, [(terms.bounds(term), weight)])
        return _Sum(frozenset(weights.items()), rest)

    def _node_equation(self, node: int) -> _Sum | None:
        """With delays for ages. The input has none, and neither has a node with a clamp."""
        if not node or self.recurrence.rails(node):
            return None
        products = self.recurrence.steps[node].products
        sources = [terms.variable(p.source, p.delay, *self.spans[p.source]) for p in products]
        own = self._linear(node_sum(self.recurrence, node, sources))
        return own._replace(rest=_with_zero(own.rest))

    def _bounds(self, value: _Sum) -> Iterator[_Bound]:
        pending: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for (age, node), weight in value.weights:
            pending[age][node] += weight
        settled, age = value.rest, 0
        while pending:
            row, free = pending[age], defaultdict[int, int](int)
            while row:
                weight = row.pop(node := max(row))
                if not weight or not self.recurrence.is_due(node, age):
                    continue
                if (equation := self._equation(node)) is None:
                    free[node] += weight
                    continue
                # Each new weight is rounded, by less than 1.
                slack = 1
                for (delay, source), gain in equation.weights:
                    if age + delay < value.silent:
                        pending[age + delay][source] += weight * gain >> FRACTION_BITS
                        slack += self.spans[source][1] - self.spans[source][0]
                low, high = (
                    end >> FRACTION_BITS for end in _plus((0, 0), [(equation.rest, weight)])
                )
                settled = settled[0] + low - slack, settled[1] + high + slack
            del pending[age]
            settled, age = self._with_ranges(settled, [free]), age + 1
            yield _Bound(settled, self._with_ranges(settled, pending.values()), free[0])

    def _with_ranges(self, start: Span, rows: Iterable[Mapping[int, int]]) -> Span:
        return _plus(start, ((self.spans[k], own) for row in rows for k, own in row.items()))
