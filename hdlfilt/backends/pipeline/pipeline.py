"""A schedule with its registers."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from hdlfilt.backends.pipeline.netlist import Operand
from hdlfilt.backends.pipeline.polarity import TRUE, Parity, colour
from hdlfilt.backends.pipeline.schedule import Cell
from hdlfilt.backends.pipeline.timing import Timing

#: A run of at least this many delays, with no tap on the way, goes into RAM.
RAM_DELAYS = 16
#: Outweighs any width.
_MUST = 1 << 20


class Clearing(NamedTuple):
    """A value counts as 0 for the beat in `stage`, if a clear came any of `beats` beats before."""

    stage: int
    beats: range


class Tap(NamedTuple):
    """The register that takes `source`'s value of `age` beats ago as a beat passes `stage`."""

    source: str
    stage: int
    age: int
    #: With either of these it is a copy that feeds no other register: one that a clear resets, or
    #: one that a single multiplier has to itself.
    clearing: Clearing | None = None
    owner: str = ""


@dataclass(frozen=True)
class Register:
    #: The register before it, or None for the operator itself.
    feed: Tap | None
    #: The weight of the lowest bit that anything reads, and how many bits it has from there.
    low: int
    width: int
    #: More than 1 for a delay line in RAM.
    length: int = 1


def _ram_runs(taps: set[Tap]) -> dict[Tap, int]:
    """The registers that end a long run of delays on which nothing else is read, and its length."""
    lines: dict[tuple[str, int], list[Tap]] = defaultdict(list)
    for tap in taps:
        lines[tap.source, tap.stage].append(tap)
    lengths: dict[Tap, int] = {}
    for (source, stage), own in lines.items():
        oldest = max(own, key=lambda tap: tap.age)
        # A copy hangs on the register before it, unless it is alone at the end of the line.
        alone = sum(tap.age == oldest.age for tap in own) == 1
        ages = {
            tap.age - bool(tap.clearing or tap.owner) for tap in own if tap != oldest or not alone
        }
        ends = [Tap(source, stage, age) for age in sorted({0, *ages} - {-1})] + [oldest] * alone
        lengths |= {b: b.age - a.age for a, b in pairwise(ends) if b.age - a.age >= RAM_DELAYS}
    return lengths


@dataclass(frozen=True)
class Pipeline:
    cells: tuple[Cell, ...]
    timing: Timing

    @property
    def channels(self) -> int:
        return self.timing.channels

    @cached_property
    def by_name(self) -> dict[str, Cell]:
        return {cell.operator.name: cell for cell in self.cells}

    @property
    def outputs(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.operator.kind == "output"]

    @property
    def latency(self) -> int:
        return self.cells[-1].stage + 1

    @property
    def stages(self) -> int:
        """A loop may still be working for later beats when the answer is out."""
        return max(cell.stage for cell in self.cells) + 1

    @property
    def multipliers(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.operator.kind == "multiply"]

    @cached_property
    def in_cells(self) -> set[str]:
        """The multipliers whose operand registers lie inside their DSP blocks."""
        return {
            cell.operator.name
            for cell in (self.multipliers if self.timing.operands_in_cells else ())
            if cell.operator.word is not None
            and cell.stage
            and self.tap(cell, *cell.operator.operands)
        }

    @cached_property
    def logic_free_clamps(self) -> dict[str, str]:
        """The clamps that take no LUT for each bit, and the output that each feeds. One limit sets
        that output's register, and the other acts at a spare input of the skid multiplexer."""
        found = {}
        for output in self.outputs if self.timing.stalls else ():
            (operand,) = output.operator.operands
            own = self.by_name[operand.source].operator
            clips = own.kind == "clamp" and own.operands[0].msb > own.format.msb
            if clips and self.tap(output, operand) is None:
                found[own.name] = output.operator.name
        return found

    def _age(self, reader: Cell, operand: Operand) -> int:
        """How many beats before the reader's own the operand was made."""
        return operand.delay + reader.lag - self.by_name[operand.source].lag

    def clearing(self, reader: Cell, operand: Operand) -> Clearing | None:
        """All that an earlier beat made is state, whichever sample it was made for."""
        beats = range(reader.lag % self.channels, self._age(reader, operand), self.channels)
        return Clearing(reader.stage, beats) if self.timing.clears and beats else None

    def tap(self, reader: Cell, operand: Operand) -> Tap | None:
        """The register that `reader` takes an operand from, or None if it takes it directly."""
        source = self.by_name[operand.source]
        if source.operator.kind == "constant":
            return None
        tap = self._tap(source, reader.stage, self._age(reader, operand))
        if tap and reader.stage:
            tap = tap._replace(clearing=self.clearing(reader, operand))
        if tap and reader.operator.kind == "multiply" and self.timing.private_operands:
            tap = tap._replace(owner=reader.operator.name)
        return tap

    def _tap(self, source: Cell, stage: int, age: int) -> Tap | None:
        name, interval = source.operator.name, self.timing.interval
        if self.timing.gapless:
            stage, age = source.stage, age + stage - source.stage
        # A register shows a beat's value to the next `interval` stages, and the value of the beat
        # before to its own stage and the few before it.
        if stage <= source.stage:
            assert age > 0 or (age == 0 and stage == source.stage)
            return Tap(name, source.stage, age - 1) if age else None
        assert age >= 0
        # The ports' own handshake should not have to enable a whole delay line.
        if age and interval == 1 and (stage > source.stage + 1 or source.stage == 0):
            return Tap(name, stage, age - 1)
        return Tap(name, stage - 1 - (stage - 1 - source.stage) % interval, age)

    def _feed(self, tap: Tap) -> Tap | None:
        if tap.age:
            return Tap(tap.source, tap.stage, tap.age - 1)
        return self._tap(self.by_name[tap.source], tap.stage, 0)

    @cached_property
    def registers(self) -> dict[Tap, Register]:
        reads = [
            (tap, operand.low, operand.high if tap.owner else None)
            for cell in self.cells
            for operand in cell.operator.operands
            if (tap := self.tap(cell, operand))
        ]
        reads += [(self.output_tap(cell), cell.operator.format.lsb, None) for cell in self.outputs]
        lengths = _ram_runs({tap for tap, _, _ in reads})

        def feed(tap: Tap) -> Tap | None:
            return self._feed(tap._replace(age=tap.age + 1 - lengths.get(tap, 1)))

        lows: dict[Tap, int] = {}
        for first, low, _ in reads:
            link: Tap | None = first
            while link is not None and low < lows.get(link, math.inf):
                lows[link] = low
                link = feed(link)
        for tap in lows if self.timing.technology.block_registers else ():
            source = self.by_name[tap.source].operator
            if source.kind == "multiply" and feed(tap) is None:
                lows[tap] = source.format.lsb
        highs = {tap: high for tap, _, high in reads}
        registers = {}
        for tap in sorted(lows, key=lambda tap: tap[:3]):
            end = self.by_name[tap.source].operator.format.msb + 1
            width = max((end if (high := highs.get(tap)) is None else high) - lows[tap], 1)
            registers[tap] = Register(feed(tap), lows[tap], width, lengths.get(tap, 1))
        return registers

    @staticmethod
    def output_tap(output: Cell) -> Tap:
        return Tap(output.operator.name, output.stage, 0)

    def word(self, source: str, tap: Tap | None) -> Hashable:
        """What has a polarity. An operator's first register shares its logic cells, and so that."""
        return tap if tap and self.registers[tap].feed else source

    @cached_property
    def polarity(self) -> tuple[frozenset[Hashable], int]:
        """The inverted words, and as `(name,)` the adders that work on such; the inverters left."""
        if not self.timing.technology.lone_flip_flops:
            return frozenset(), 0
        parities = []
        for cell in self.cells:
            operator = cell.operator
            if operator.kind != "sum":
                parities.append(Parity(operator.name, TRUE, False, _MUST))
            for operand in operator.operands:
                word = self.word(operand.source, self.tap(cell, operand))
                bits = operand.msb - operand.lsb + 1
                if operator.kind == "multiply":
                    parities.append(Parity(word, TRUE, False, bits))
                elif operator.kind == "sum" and len(operator.operands) == 1:
                    reader = TRUE if operand.negate else operator.name
                    parities.append(Parity(word, reader, operand.negate, bits))
                elif (
                    operator.kind == "sum"
                    and self.by_name[operand.source].operator.kind != "constant"
                ):
                    parities.append(Parity(word, (operator.name,), operand.negate, bits))
        return colour(parities)
