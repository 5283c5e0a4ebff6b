"""Spending the error budget where bits cost most."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hdlfilt.graph.bounds import OutputError
from hdlfilt.graph.graph import Format, Graph, Node, Term
from hdlfilt.graph.loops import components
from hdlfilt.graph.norms import Norms
from hdlfilt.graph.rounding import Rounding, part_lsb, sum_rounding
from hdlfilt.graph.series import running_length
from hdlfilt.realize.technology import DSP_PRICE, WELCOME_DSP_PRICE
from hdlfilt.realize.wordlength.products import Multipliers, count_blocks
from hdlfilt.realize.wordlength.splits import Split, Splitter, cheapest_sum, splitter

#: The rest of the budget lets the output's rounding constant be short.
_USABLE = 0.96
#: (grid, last bit) steps toward a coarser node. The longer ones can cross a DSP block's edge.
_MOVES = ((1, 1), (0, 1), (1, 0), (0, 2), (0, 3), (2, 2))
#: The prices that a block may be given, each 3% above the last. No product is worth the highest.
_PRICES = sorted({DSP_PRICE, *(round(WELCOME_DSP_PRICE * 1.03**step, 1) for step in range(300))})
#: At a new price, the widths are chosen again from this many bits more.
_STEPS_BACK = 2


@dataclass(frozen=True)
class Budget:
    """What rounding inside the core may add at the output, in output LSBs."""

    #: The largest distance from the realized filter, the output's own rounding included.
    error: float
    #: Where this is given, it limits the variance instead.
    variance: float | None = None
    #: Of the band of errors, the width that other parts of the graph take.
    spent: float = 0.0

    @property
    def inner(self) -> float:
        if self.variance is not None:
            return self.variance - 1 / 12
        return _USABLE * (2 * self.error - 1) - self.spent

    @property
    def margin(self) -> float:
        """The proven bound stays this far below the limit, so that it still does when printed."""
        return min(2e-3, (1 - _USABLE) * (self.error - 0.5) / 2)

    def admits(self, error: OutputError) -> bool:
        if self.variance is not None:
            return error.variance <= self.variance
        return error.bound <= self.error - self.margin / 2

    def share(self, rounding: Rounding, norms: Norms, node: int, output_lsb: int) -> float:
        """What a node's rounding takes of `inner`."""
        gain = float(norms.to_output[node]) / 2.0**output_lsb
        if self.variance is None:
            return (rounding.high - rounding.low) * gain
        return rounding.power(float(norms.noise_gain[node]) / 4.0**output_lsb, gain)


def exact_lsb(graph: Graph, node: Node) -> int | None:
    """The last bit of a node that may round nothing, and None for any other.

    An integrator would get a dead band or drift, and a running sum would never lose an error.
    These read only the input, or other exact nodes.
    """
    if node is graph.input:
        return node.format.lsb
    if not (node.rail or node.exact or running_length(node)):
        return None
    lsbs = [graph.output.format.lsb] * node.rail
    for term in (term for term in node.terms if term.source != node.name):
        source = exact_lsb(graph, graph[term.source])
        assert source is not None
        lsbs += [part_lsb(part, Format(1, source)) for part in term.parts]
    return min(lsbs)


def _twins(node: Node, term: Term) -> int:
    """How many terms share this one's blocks, as mirrored taps do."""
    same = sum((own.source, abs(own.gain)) == (term.source, abs(term.gain)) for own in node.terms)
    return 1 if term.slot else same


def _share_of_adders(graph: Graph, node: Node) -> float:
    """Where lanes differ: how many of its adders a lane has on average, as a part of all."""
    if graph.cycle == 1 or len(node.terms) < 2:
        return 1.0
    lanes = filter(node.is_active, range(graph.cycle))
    live = (sum(graph[t.source].is_active(lane - t.delay) for t in node.terms) for lane in lanes)
    return sum(count - 1 for count in live) / (graph.cycle * (len(node.terms) - 1))


class Allocation:
    """The grid and the last bit of every inner node, made coarser step by step."""

    def __init__(
        self,
        graph: Graph,
        msbs: list[int],
        norms: Norms,
        budget: Budget,
        multipliers: Multipliers,
        bit_price: float,
    ) -> None:
        self.graph, self.msbs, self.norms, self.budget = graph, msbs, norms, budget
        self.multipliers, self.bit_price = multipliers, bit_price
        self.inner = range(1, len(graph.nodes) - 1)
        self.sources = [[graph.index[term.source] for term in node.terms] for node in graph.nodes]
        self.reads = [sorted(set(sources)) for sources in self.sources]
        self.loop = {name: k for k, names in enumerate(components(graph)) for name in names}
        self.touched = [
            [v, *(r for r in self.inner if r != v and v in self.sources[r])]
            for v in range(len(graph.nodes))
        ]
        self.lsbs = [graph.input.format.lsb, *map(self._safe_lsb, self.inner), 0]
        self.grids = list(self.lsbs)
        self.splitters = [[self._splitter(n, term) for term in n.terms] for n in graph.nodes]
        self.twins = [[_twins(node, term) for term in node.terms] for node in graph.nodes]
        self.weights = [_share_of_adders(graph, node) for node in graph.nodes]
        #: What a block counts for.
        self.price = multipliers.price or 0.0
        self.measures: dict[tuple[int, ...], tuple[float, float]] = {}
        self.tunable = {graph.index[t.source] for n in graph.nodes for t in n.terms if t.slot}
        #: The nodes that may be rounded.
        self.free = [v for v in self.inner if exact_lsb(graph, graph.nodes[v]) is None]
        for v in self.inner:
            if (lsb := exact_lsb(graph, graph.nodes[v])) is not None:
                self.lsbs[v] = self.grids[v] = lsb
            elif all(source < v for source in self.sources[v]):
                # No sum needs bits below those of its parts.
                self.lsbs[v] = self.grids[v] = max(self.lsbs[v], min(self._finest(v), msbs[v] - 1))

    def _finest(self, v: int) -> int:
        return self.grids[v] + min(split.finest for split in self.splits(v)[0])

    def _share(self, v: int, rounding: Rounding) -> float:
        return self.budget.share(rounding, self.norms, v, self.graph.output.format.lsb)

    def _safe_lsb(self, v: int) -> int:
        roundings = 2 * sum(len(term.parts) for term in self.graph.nodes[v].terms) + 2
        unit = self._share(v, Rounding(-1.0, 0.0, 1 / 12))
        share = self.budget.inner / (len(self.inner) * roundings * max(unit, 1e-300))
        step = share if self.budget.variance is None else math.sqrt(share)
        return min(math.floor(math.log2(step)) - 1, self.msbs[v] - 1)

    def format(self, v: int) -> Format:
        return Format(self.msbs[v] - self.lsbs[v] + 1, self.lsbs[v])

    def _splitter(self, node: Node, term: Term) -> Splitter:
        multipliers, in_loop = self.multipliers, self.loop[term.source] == self.loop[node.name]
        allowed = term.slot or (multipliers.price and (multipliers.in_loops or not in_loop))
        product = replace(term, source="", delay=0)
        return splitter(product, multipliers.bits if allowed else None, multipliers.adder_cells)

    def splits(self, v: int) -> tuple[Sequence[Split], float]:
        """A node's terms at the present widths, and their price."""
        grid, msbs, lsbs = self.grids[v], self.msbs, self.lsbs
        reads = zip(self.splitters[v], self.sources[v], self.twins[v], strict=True)
        terms = [own(msbs[s] - grid, lsbs[s] - grid, self.price / twins) for own, s, twins in reads]
        return cheapest_sum(terms, msbs[v] - grid)

    def measure(self, v: int) -> tuple[float, float]:
        """A node's price, and its share of the budget."""
        key = (v, self.grids[v], self.lsbs[v], *(self.lsbs[s] for s in self.reads[v]))
        if key not in self.measures:
            self.measures[key] = self._measure(v)
        return self.measures[key]

    def _measure(self, v: int) -> tuple[float, float]:
        splits, parts_price = self.splits(v)
        grid = self.grids[v]
        last = sum_rounding(grid + min(split.finest for split in splits), grid, self.format(v))
        lost = sum((split.rounding for split in splits), Rounding()).times(2.0**grid)
        registers = self.graph.depths[self.graph.nodes[v].name] + 0.5
        # A sum has one adder fewer than it has parts.
        price = parts_price + self.grids[v] * 0.95 - self.lsbs[v] * self.bit_price * registers
        return price * self.weights[v], self._share(v, lost + last)

    def _effect(self, v: int, move: tuple[int, int]) -> tuple[float, float]:
        before = [self.measure(node) for node in self.touched[v]]
        self._apply(v, move, 1)
        after = [self.measure(node) for node in self.touched[v]]
        self._apply(v, move, -1)
        return (
            sum(old[0] - new[0] for old, new in zip(before, after, strict=True)),
            sum(new[1] - old[1] for old, new in zip(before, after, strict=True)),
        )

    def _apply(self, v: int, move: tuple[int, int], sign: int) -> None:
        self.grids[v] += sign * move[0]
        self.lsbs[v] += sign * move[1]

    def _options(self, v: int) -> list[tuple[float, float, int, tuple[int, int]]]:
        options = []
        # The bits that a word has beyond whole operands of a multiplier can go in one step.
        excess = (self.format(v).width - 2) % (self.multipliers.bits[0] - 1) + 1
        to_edge = [(excess, excess)] * (v in self.tunable and excess < self.format(v).width - 1)
        for move in (*_MOVES, *to_edge) if v in self.free else ():
            if self.grids[v] + move[0] <= self.lsbs[v] + move[1] < self.msbs[v]:
                saved, spent = self._effect(v, move)
                if saved > 0:
                    worth = saved / max(spent, 1e-9 * self.budget.inner)
                    options.append((round(math.log(worth), 6), spent, v, move))
        return options

    def coarsen(self) -> None:
        """As far as the error budget allows. While that takes too many blocks they get dearer,
        which leaves the products that gain least from one to the adders."""
        self._coarsen()
        while self._make_blocks_dearer():
            for v in self.free:
                self._apply(v, (1, 1), -_STEPS_BACK)
            self._coarsen()

    def _keeps_blocks(self, price: float) -> bool:
        self.price = price
        return count_blocks(self.nodes()) <= self.multipliers.most(price)

    def _make_blocks_dearer(self) -> bool:
        """Just so much that they are few enough at these widths. False if nothing changes."""
        dearer = [price for price in _PRICES if price > self.price]
        if not (self.price and dearer) or self._keeps_blocks(self.price):
            return False
        self.price = dearer[bisect_left(dearer[:-1], True, key=self._keeps_blocks)]
        self.measures.clear()
        return True

    def _coarsen(self) -> None:
        """Always take the step that saves most for its error, until none fits the budget."""
        while (left := self.budget.inner - sum(self.measure(v)[1] for v in self.inner)) < 0:
            for v in self.free:
                self._apply(v, (1, 1), -1)
        options = {v: self._options(v) for v in self.inner}
        while fitting := [o for own in options.values() for o in own if o[1] <= left]:
            _, spent, v, move = max(fitting, key=lambda option: option[0])
            self._apply(v, move, 1)
            left -= spent
            for stale in {u for r in self.touched[v] for u in (r, *self.reads[r]) if u}:
                options[stale] = self._options(stale)

    def fix(self, width: int, guard_bits: int) -> None:
        """In place of `coarsen`: one width for all, whatever the error."""
        for v in self.free:
            self.lsbs[v] = self.msbs[v] + 1 - width
            self.grids[v] = self.lsbs[v] - guard_bits
        self._make_blocks_dearer()

    def nodes(self) -> list[Node]:
        inner = [
            replace(
                node,
                format=self.format(v),
                grid=self.grids[v],
                terms=tuple(
                    replace(term, split=split.on_grid(self.grids[v]))
                    for term, split in zip(node.terms, self.splits(v)[0], strict=True)
                ),
            )
            for v, node in zip(self.inner, self.graph.nodes[1:-1], strict=True)
        ]
        return [self.graph.input, *inner, self.graph.output]
