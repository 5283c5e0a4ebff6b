"""From a sized graph to a netlist."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations
from math import floor

from hdlfilt.backends.pipeline.netlist import (
    LIMIT_HIGH,
    LIMIT_LOW,
    RAILED,
    Operand,
    Operator,
    constant,
    exact_sum,
    flag,
    whole,
    without_dead,
)
from hdlfilt.graph.dyadic import lsb_of, odd_part, power, signed_digits, signed_width
from hdlfilt.graph.graph import Format, Graph, Node, Part, Term
from hdlfilt.graph.rounding import field_lsb, part_lsb
from hdlfilt.realize.coefficient_map import CoefficientMap


@dataclass(frozen=True)
class Options:
    coefficients: CoefficientMap | None = None
    #: Whether each beat brings the limits of the rails with it.
    limits: bool = False
    #: Shorter paths for more logic: a sum with one reader becomes part of that reader's adder
    #: tree, and a word is compared with its limits beside its last adder.
    flat: bool = False
    #: Whether a sum may also join a reader that takes it with a delay.
    across_delays: bool = True
    #: Whether a clamped state is stored before its clamp, which its own loop then repeats beside
    #: the first adders of the next sample.
    late_clamps: bool = False
    #: Whether what a word's low bits bring, beside a DSP block, is added up first in short adders.
    low_sums: bool = False


class _Lowering:
    def __init__(self, graph: Graph, options: Options) -> None:
        self.graph, self.options = graph, options
        self.operators: dict[str, Operator] = {}
        # Loops read nodes that are not lowered yet, and need only their formats and ranges.
        self.results = {node.name: self._result(node) for node in graph.nodes}
        self.multiples: dict[str, dict[int, Operator]] = {
            name: {1: result} for name, result in self.results.items()
        }
        self.products: dict[tuple[Operand, int], Operator] = {}
        #: The nodes that are just the top bits of another.
        self.copies = {
            node.name: term.source
            for node in graph.nodes
            for term in node.terms[:1]
            if (len(node.terms), term.gain, term.delay, term.slot) == (1, 1, 0, None)
            and not (node.saturate or node.wrap or node.offset)
        }
        #: The blocks' products that some sum needs with a positive constant: it adds them, or
        #: rounds them first.
        self.positive = {
            (term.source, odd_part(part.gain))
            for node in graph.nodes
            for term in node.terms
            for part in term.parts
            if part.dsp and (part.gain > 0 or part_lsb(part, graph[term.source].format) < node.grid)
        }
        self.readers = Counter(t.source for n in graph.nodes for t in n.terms for _ in t.parts)

    def _result(self, node: Node) -> Operator:
        least, greatest = node.format.limits
        proven = (not (node.rail and self.options.limits) and node.range) or (least, greatest)
        limits = (max(proven[0], least), min(proven[1], greatest))
        return Operator(node.name, "input", node.format, limits)

    def add(self, operator: Operator) -> Operator:
        self.operators[operator.name] = operator
        return operator

    def multiple(self, source: str, factor: int) -> Operator:
        """An exact odd multiple, from two that exist already if it can be."""
        built = self.multiples[source]
        if factor not in built:
            options = (
                (first, second)
                for known in list(built)
                for shift in range(factor.bit_length() + 1)
                for first in (known << shift, -(known << shift))
                if (second := factor - first) and odd_part(Fraction(second)) in built
            )
            lowest = int(signed_digits(Fraction(factor))[0])
            pieces = [Fraction(piece) for piece in next(options, (lowest, factor - lowest))]
            operands = tuple(
                replace(self.multiple(source, odd_part(p)).read(), shift=lsb_of(p), negate=p < 0)
                for p in pieces
            )
            limits = (factor * built[1].range[0], factor * built[1].range[1])
            word = Format(signed_width(*limits), built[1].format.lsb)
            name = f"{source}_times{factor}"
            built[factor] = self.add(Operator(name, "sum", word, limits, operands))
        return built[factor]

    def product(self, field: Operand, factor: int) -> Operator:
        if (field, factor) not in self.products:
            limits = min(ends := [factor * end for end in field.range]), max(ends)
            count = sum(known.source == field.source for known, _ in self.products) + 1
            word = Format(signed_width(*limits), field.lsb)
            name = f"{field.source}_product{count}"
            operator = Operator(name, "multiply", word, limits, (field,), factor)
            self.products[field, factor] = self.add(operator)
        return self.products[field, factor]

    def fixed_part(self, term: Term, part: Part, grid: int) -> Operand:
        source, factor, shift = self.results[term.source], odd_part(part.gain), lsb_of(part.gain)
        low = field_lsb(part, source.format)
        negate = part.gain < 0
        if part.dsp:
            if (term.source, factor) not in self.positive:
                # A block takes the sign for nothing, and an addition's low bits pass by its adder.
                factor, negate = -factor, False
            operand = self.product(source.read(low, part.high), factor).read(grid - shift)
        elif factor > 1:
            operand = self.multiple(term.source, factor).read(grid - shift)
        else:
            operand = source.read(max(low, grid - shift), part.high)
        return replace(operand, shift=shift, delay=term.delay, negate=negate)

    def run_time_part(self, term: Term, number: int, part: Part, grid: int) -> Operand:
        """A field of the source times a word of the coefficient. The delay comes first, since
        the word that counts is the one in force at the reader's own sample."""
        coefficients = self.options.coefficients
        assert coefficients is not None
        slot, shift, k = coefficients.by_name[term.slot], coefficients.word_bits - 1, part.word or 0
        field = replace(self.results[term.source].read(part.low, part.high), delay=term.delay)
        size = max(-field.range[0], field.range[1]) << shift
        shape, weight = Format(signed_width(-size, size), field.lsb), slot.lsb + k * shift
        name, word = f"{slot.name}_product{number}", slot.words[k]
        product = Operator(name, "multiply", shape, (-size, size), (field,), word=word)
        return replace(self.add(product).read(grid - weight), shift=weight)

    def addends(self, node: Node) -> list[Operand]:
        """What the node adds up, before it is rounded to its format."""
        operands: list[Operand] = []
        lows: list[Operand] = []
        for term in node.terms:
            if term.slot:
                parts = enumerate(term.parts, 1)
                operands += (self.run_time_part(term, k, part, node.grid) for k, part in parts)
            else:
                for part in term.parts:
                    is_low = self.options.low_sums and part.high is not None
                    (lows if is_low else operands).append(self.fixed_part(term, part, node.grid))
        if lows := [operand for operand in lows if operand.range != (0, 0)]:
            negate = all(operand.negate for operand in lows)
            low = exact_sum(f"{node.name}_low", [_minus(o) if negate else o for o in lows])
            operands += [replace(self.add(low).read(), negate=negate)] if lows[1:] else lows
        operands = [operand for operand in self._remainders(operands) if operand.range != (0, 0)]
        if node.offset or not operands:
            lsb = node.grid
            if self.options.flat and operands:
                # Bits that no other operand has cannot carry into the result.
                lsb = max(lsb, min(node.format.lsb, *(operand.lsb for operand in operands)))
            offset = constant(f"{node.name}_offset", floor(node.offset / power(lsb)), lsb)
            operands.append(self.add(offset).read())
        for operand in list(operands) if self.options.flat else ():
            position = operands.index(operand)
            others = operands[:position] + operands[position + 1 :]
            operands[position : position + 1] = self._opened(operand, others, node.format.lsb)
        return operands

    def _remainders(self, operands: list[Operand]) -> list[Operand]:
        """A word less its own shortened copy is its low bits, and needs no adder."""
        for short, word in permutations(operands, 2) if self.copies else ():
            if self.copies.get(short.source) != word.source or word.low >= short.low:
                continue
            placed = (word.shift, word.delay, not word.negate, word.high, None)
            if placed == (short.shift, short.delay, short.negate, None, short.high):
                bits = self.results[word.source].read(word.low, short.low)
                rest = list(operands)
                rest.remove(short)
                rest[rest.index(word)] = replace(word, high=bits.high, range=bits.range)
                return rest
        return operands

    def _opened(self, operand: Operand, others: list[Operand], lsb: int) -> list[Operand]:
        """The addends of `operand` in its place, where that changes no bit of the reader."""
        if self.readers[operand.source] != 1 or operand.high is not None:
            return [operand]
        inner = self.graph[operand.source]
        plain = inner.terms and not (inner.saturate or inner.wrap)
        if not plain or (operand.delay and not self.options.across_delays):
            return [operand]
        addends = self.addends(inner)
        exact = operand.low <= min(addend.lsb for addend in addends)
        # Rounding down twice is rounding down once, if only whole steps are added in between.
        absorbed = not operand.negate and operand.lsb <= min([lsb, *(o.lsb for o in others)])
        if not exact and not absorbed:
            return [operand]
        return [
            replace(
                addend,
                shift=addend.shift + operand.shift,
                delay=addend.delay + operand.delay,
                negate=addend.negate != operand.negate,
            )
            for addend in addends
        ]

    def node(self, node: Node) -> None:
        operands, result = self.addends(node), self.results[node.name]
        finer_than_rail = node.rail and node.format.lsb < self.graph.output.format.lsb
        limited = (node.rail and self.options.limits) or finer_than_rail
        if not limited and (not node.saturate or node.range == result.range):
            self.add(replace(result, kind="sum", operands=tuple(operands)))
            return
        exact = exact_sum(f"{node.name}_unclamped", operands)
        scale = power(exact.format.lsb - node.format.lsb)
        span = node.range or (floor(exact.range[0] * scale), floor(exact.range[1] * scale))
        total = replace(exact, format=Format(signed_width(*span), node.format.lsb), range=span)
        if limited:
            self._limit(result, total, min(exact.format.lsb, node.format.lsb))
        else:
            self.add(replace(result, kind="clamp", operands=(self.add(total).read(),)))

    def _rails(self) -> tuple[Operator, Operator]:
        """The lower and the upper limit. The upper one wins where they cross.

        Fixed ones are inputs too, so that they are 0 with all else that comes before a reset.
        """
        word = self.graph.output.format
        lower, upper = (self.add(whole(name, "input", word)) for name in (LIMIT_LOW, LIMIT_HIGH))
        if not self.options.limits:
            return lower, upper
        span = self.add(exact_sum("limits_span", (upper.read(), _minus(lower.read()))))
        least = whole("rail_low", "select", word, span.sign, upper.read(), lower.read())
        return self.add(least), upper

    def _limit(self, result: Operator, total: Operator, finest: int) -> None:
        """Two differences, whose signs choose between `total` and the limits."""
        name, lsb, beside = result.name, result.format.lsb, self.options.flat
        low, high = self._rails()
        # All three sums drop the same top bits, so they can share their operands.
        msb = max(total.format.msb, result.format.msb) + 1
        total = self.add(replace(total, format=Format(msb - lsb + 1, lsb)))

        def difference(side: str, first: Operator, second: Operator, low: int = msb) -> Operator:
            operands = first.read(), _minus(second.read())
            margin = whole(f"{name}_{side}", "sum", Format(msb - low + 1, low), *operands)
            return self.add(replace(margin, beside=total.name if beside else None))

        if lsb < high.format.lsb:
            # A word that is at its limit may as well take it. So its low bits need no comparing.
            above = _minus(difference("excess", total, high, lsb).read())
        elif beside and finest < lsb:
            # The comparison sees the bits that rounding drops, and must forgive them.
            dropped = self.add(constant(f"{name}_dropped", (1 << lsb - finest) - 1, finest))
            top = self.add(exact_sum(f"{name}_top", (high.read(), dropped.read())))
            above = difference("above", top, total).sign
        else:
            above = difference("above", high, total).sign
        below = difference("below", total, low).sign
        operands = total.read(), above, below, high.read(), low.read()
        self.add(replace(result, kind="limit", operands=operands))

    def delay_clamp(self, name: str) -> None:
        """Let a state's own sum read it from before its clamp."""
        clamp, total = self.operators[name], self.operators.get(f"{name}_unclamped")
        delays = {o.delay for o in total.operands if o.source == name} if total else set()
        if not total or not delays:
            return
        delay = min(delays)
        # Of a flag that is a whole difference, the copy needs only the sign.
        signs = (_minus(self.operators[o.source].sign) if o.negate else o for o in clamp.operands)
        operands = tuple(replace(operand, delay=delay) for operand in signs)
        echo = self.add(replace(clamp, name=f"{name}_before", operands=operands, echo=True))
        addends = (
            replace(o, source=echo.name, delay=o.delay - delay) if o.source == name else o
            for o in total.operands
        )
        self.add(replace(total, operands=tuple(addends)))


def _minus(operand: Operand) -> Operand:
    return replace(operand, negate=not operand.negate)


def lower(graph: Graph, options: Options) -> list[Operator]:
    """Operators whose sums may still have any number of operands."""
    lowering = _Lowering(graph, options)
    for node in graph.inputs:
        lowering.add(lowering.results[node.name])
    for node in graph.nodes[graph.lanes :]:
        lowering.node(node)
        if options.late_clamps:
            lowering.delay_clamp(node.name)
    results = [lowering.operators[node.name] for node in graph.outputs]
    for result in results:
        port = Operator(f"{result.name}_out", "output", result.format, result.range)
        lowering.add(replace(port, operands=(result.read(),)))
    if options.limits:
        signs = (sign for result in results for sign in result.operands[1:3])
        railed = lowering.add(flag("y_railed", "any", *signs))
        lowering.add(flag(RAILED, "output", railed.read()))
    products = {product.name for product in lowering.products.values()}
    products |= {m.name for own in lowering.multiples.values() for k, m in own.items() if k > 1}
    return _delay_operands(without_dead(lowering.operators.values()), products)


def _delay_operands(operators: list[Operator], movable: set[str]) -> list[Operator]:
    """Where all readers of a constant's product wait for it, let its operand wait instead.

    Otherwise a loop would have to finish the product in the clock of the sum that it multiplies.
    """
    # A product comes before all of its readers.
    least: dict[str, int] = {}
    for operator in reversed(operators):
        for operand in operator.operands:
            if operand.source in movable:
                delay = operand.delay + least.get(operator.name, 0)
                least[operand.source] = min(least.get(operand.source, delay), delay)
    return [
        replace(
            operator,
            operands=tuple(
                replace(o, delay=o.delay + least.get(operator.name, 0) - least.get(o.source, 0))
                for o in operator.operands
            ),
        )
        for operator in operators
    ]
