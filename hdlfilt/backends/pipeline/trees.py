"""Adder trees that follow the times at which their operands arrive."""

import heapq
import string
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from hdlfilt.backends.pipeline.netlist import Operand, Operator, exact_sum, whole
from hdlfilt.backends.pipeline.timing import Time, Timing
from hdlfilt.graph.graph import Format

#: A row of full adders is tried in place of only this many adders, the last of a tree.
_LAST_STEPS = 5


def carry_save_trees(operators: Iterable[Operator]) -> list[str]:
    """The names of the trees that have a row of full adders."""
    rows = (operator.name for operator in operators if operator.kind == "parity")
    return sorted({name.removesuffix("_bits").rstrip(string.digits) for name in rows})


@dataclass(frozen=True)
class Trees:
    timing: Timing
    arrival: Callable[[Operand], Time]
    #: Schedules an operator, in place of any other of its name.
    place: Callable[[Operator], object]

    def reduce(self, name: str, operands: Sequence[Operand], top: int, keep: int) -> list[Operand]:
        """Add up until only `keep` operands are left, modulo `2**(top + 1)`.

        Where the timing allows it, a row of full adders takes the place of one carry chain, or two
        rows that of two, if that saves a clock.
        """
        allowed = self.timing.carry_save and name not in self.timing.plain_trees
        steps = range((len(operands) - keep) * allowed)[-_LAST_STEPS:]
        choices = [range(k, k + rows) for rows in (1, 2) for k in steps[:-rows]]

        def clock(rows: range) -> int:
            return self._clock(self._tree(name, operands, top, keep, rows))

        plain = self._tree(name, operands, top, keep, range(0))
        if not choices or self._clock(plain) <= max(self.arrival(o)[0] for o in operands):
            return plain
        rows = min([range(0), *choices], key=clock)
        return self._tree(name, operands, top, keep, rows)

    def _clock(self, operands: Sequence[Operand]) -> int:
        """The clock in which the last of these is made."""
        return max(clock - (not settled) for clock, settled in map(self.arrival, operands))

    def _tree(
        self, name: str, operands: Sequence[Operand], top: int, keep: int, rows: range
    ) -> list[Operand]:
        """The earliest operands go first, and among those the narrowest. A narrow tree asks only
        whether an operand comes in the last clock."""
        narrow = name in self.timing.narrow_trees
        last = max(self.arrival(operand)[0] for operand in operands) if narrow else None
        heap = sorted(self._entry(*item, last) for item in enumerate(operands))
        for step in range(len(operands) - keep):
            taken = [heapq.heappop(heap)[-1], heapq.heappop(heap)[-1]]
            if step in rows and heap and taken[0].negate == taken[1].negate == heap[0][-1].negate:
                taken.append(heapq.heappop(heap)[-1])
            negate = all(operand.negate for operand in taken)
            signed = [replace(operand, negate=operand.negate != negate) for operand in taken]
            add = self._adder if len(signed) == 2 else self._full_adders
            for k, result in enumerate(add(f"{name}{step + 1}", signed, top)):
                position = len(operands) + 2 * step + k
                heapq.heappush(heap, self._entry(position, replace(result, negate=negate), last))
        return [entry[-1] for entry in heap]

    def _entry(
        self, position: int, operand: Operand, last: int | None
    ) -> tuple[int, int, int, int, Operand]:
        timing, (clock, settled) = self.timing, self.arrival(operand)
        if last is not None:
            return clock >= last, 0, operand.msb, position, operand
        if settled + timing.technology.adder > timing.chain_time:
            clock, settled = clock + 1, 0.0
        return clock, round(settled / timing.technology.adder), operand.msb, position, operand

    def _adder(self, name: str, operands: Sequence[Operand], top: int) -> list[Operand]:
        total = exact_sum(name, operands, top)
        self.place(total)
        return [total.read()]

    def _full_adders(self, name: str, operands: Sequence[Operand], top: int) -> list[Operand]:
        """Three words as two with the same sum, in one level of logic."""
        lsb = min(operand.lsb for operand in operands)
        word = Format(max(min(max(operand.msb for operand in operands), top) - lsb, 0) + 1, lsb)
        bits = whole(f"{name}_bits", "parity", word, *operands)
        carries = whole(f"{name}_carries", "majority", word, *operands)
        self.place(bits)
        self.place(carries)
        return [bits.read(), replace(carries.read(), shift=1)]
