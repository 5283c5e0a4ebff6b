"""The operators and registers of a pipeline."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from hdlfilt.backends.pipeline.flow import Flow
from hdlfilt.backends.pipeline.netlist import Operand, Operator
from hdlfilt.backends.pipeline.pipeline import Clearing, Pipeline, Tap
from hdlfilt.backends.pipeline.remarks import Remarks
from hdlfilt.backends.pipeline.schedule import Cell
from hdlfilt.backends.pipeline.timing import adds
from hdlfilt.gateware.notes import CELL, note
from hdlfilt.gateware.parts import overflows, rail, ram, read, register, when, wire, write
from hdlfilt.graph.dyadic import signed_width


def _as_signed(value: Value) -> Value:
    return value if value.shape().signed else Cat(value, Const(0, 1)).as_signed()


def _sum(operator: Operator, values: Sequence[Value], inverted: bool) -> Value:
    """In units of the operator's last bit. With `inverted`, the carry chain adds complements."""

    def add(a: Value, b: Value, negate: bool) -> Value:
        if inverted:
            return ~(~_as_signed(a) + b if negate else ~_as_signed(a) - b)
        return a - b if negate else a + b

    terms = sorted(zip(operator.operands, values, strict=True), key=lambda pair: pair[0].negate)
    (first, a), (second, b) = terms[0], terms[-1]
    lsb = min(first.lsb, second.lsb)
    if len(terms) == 1:
        total = -a if first.negate else a
    elif second.negate and second.lsb < first.lsb:
        total = add(a.shift_left(first.lsb - lsb), b, negate=True)
    else:
        if second.lsb < first.lsb:
            (first, a), (second, b) = (second, b), (first, a)
        # Bits that only one operand has pass by the adder.
        passing = second.lsb - first.lsb
        low = Cat(a[:passing], _as_signed(a)[-1].replicate(max(passing - len(a), 0)))
        upper = _as_signed(a).shift_right(passing) if passing else a
        total = add(upper, b, second.negate)
        total = Cat(low, _as_signed(total)).as_signed() if passing else total
    drop = operator.format.lsb - lsb
    return _as_signed(total).shift_right(drop) if drop else total


class Clamp(NamedTuple):
    """It changes its value where `acts` is set, unless `difference` is given and is 0."""

    cell: Cell
    acts: Value
    difference: Value | None = None


class Operators:
    """`inputs` has a value for each input of the netlist, and `words` gives a multiplier its
    run-time word."""

    def __init__(
        self,
        m: Module,
        pipeline: Pipeline,
        remarks: Remarks,
        flow: Flow,
        inputs: Mapping[str, Value],
        words: Callable[[Cell], Value] | None,
    ) -> None:
        self.m, self.pipeline, self.flow, self.words = m, pipeline, flow, words
        self.remarks = remarks
        self.clamps: list[Clamp] = []
        self.inverted = pipeline.polarity[0]
        self.results = {name: self._wire(cell) for name, cell in pipeline.by_name.items()}
        copies = Counter(tap[:3] for tap in pipeline.registers)
        self.registers = {tap: self._register(tap, copies[tap[:3]]) for tap in pipeline.registers}
        self.rings: dict[tuple[int, int], tuple[Signal, Signal]] = {}
        for name, cell in pipeline.by_name.items():
            with remarks.section(name):
                value = inputs[name] if cell.operator.kind == "input" else self._result(cell)
            m.d.comb += self.results[name].eq(self._flip(value, name))
        self._registers()
        self.outputs = [self._output(cell) for cell in pipeline.outputs]

    def _output(self, cell: Cell) -> Value:
        """Behind one of the `logic_free_clamps`, the bits below the sign are set to ones for the
        upper limit, and masked for the lower. The mask also hides them after a reset."""
        m, word = self.m, self.registers[self.pipeline.output_tap(cell)]
        name, step = cell.operator.operands[0].source, self.flow.steps[cell.stage]
        if name not in self.pipeline.logic_free_clamps:
            return word
        clamp = next(own for own in self.clamps if own.cell.operator.name == name)
        negative = self._operand(clamp.cell, clamp.cell.operator.operands[0])[-1]
        with self.remarks.section(name):
            sign = register(f"{word.name}_sign", "the sign, which clamping leaves alone")
            masked = register(f"{word.name}_masked", "the other bits count as 0", init=1)
        with when(m, step):
            m.d.sync += [sign.eq(negative), masked.eq(clamp.acts & negative)]
        above = clamp.acts & ~negative
        with m.If(above if step is None else step & above):
            m.d.sync += word.eq(-1)
        return Cat(word[:-1] & (~masked).replicate(len(word) - 1), sign).as_signed()

    def _signal(self, name: str, width: int, word: Hashable, *, reset: bool = True) -> Signal:
        inverted = word in self.inverted
        name += "_n" * inverted
        return Signal(signed(width), name=name, init=-inverted, reset_less=not reset)

    def _wire(self, cell: Cell) -> Signal:
        name, word = cell.operator.name, cell.operator.format
        with self.remarks.section(name):
            signal = self._signal(name, word.width, name)
        return note(signal, self.remarks.operator(cell), lsb=word.lsb if word.width > 1 else None)

    def _register(self, tap: Tap, copies: int) -> Signal:
        pipeline = self.pipeline
        stage = "" if pipeline.timing.gapless else f"_stage{tap.stage}"
        name = f"{tap.source}{stage}_d{tap.age + 1}" + "_state" * bool(tap.clearing)
        name = f"{tap.owner}_data" if tap.owner else name
        width, low = pipeline.registers[tap].width, pipeline.registers[tap].low
        masked = tap.source in pipeline.logic_free_clamps.values()
        with self.remarks.section(tap.owner or tap.source):
            signal = self._signal(name, width, pipeline.word(tap.source, tap), reset=not masked)
        note(signal, self.remarks.register(tap), lsb=low if width > 1 else None)
        if tap.owner and copies > 1 and tap.owner not in pipeline.in_cells:
            signal.attrs["keep"] = 1  # or synthesis merges the copies again
        return signal

    def _flip(self, value: Value, word: Hashable) -> Value:
        """Between a value and the way that `word` holds it."""
        return ~_as_signed(value) if word in self.inverted else value

    def _bits(self, source: str, tap: Tap | None, low: int) -> Value:
        """A value from the weight `2**low` up."""
        if tap is None:
            value, lsb = self.results[source], self.pipeline.by_name[source].operator.format.lsb
        else:
            value, lsb = self.registers[tap], self.pipeline.registers[tap].low
        value = self._flip(value, self.pipeline.word(source, tap))
        return value.shift_right(low - lsb) if low != lsb else value

    def _operand(self, cell: Cell, operand: Operand) -> Value:
        source = self.pipeline.by_name[operand.source].operator
        if source.kind == "constant":
            word = Const(source.constant, signed(source.format.width))
            return word.shift_right(drop) if (drop := operand.low - source.format.lsb) else word
        tap = self.pipeline.tap(cell, operand)
        inverts = (source.name in self.inverted) != ((source.name,) in self.inverted)
        if tap is None and adds(source) and cell.operator.kind == "sum" and not inverts:
            # Or Yosys merges the two carry chains into a tree of LUTs, which is larger. An
            # inverter between them prevents that too, and must be free to join the first.
            self.results[operand.source].attrs["keep"] = 1
        value = self._bits(operand.source, tap, operand.low)
        if cell.stage == 0 and (clearing := self.pipeline.clearing(cell, operand)):
            value = Mux(self.flow.cleared(clearing), 0, value)
        return value if operand.high is None else value[: operand.high - operand.low]

    def _result(self, cell: Cell) -> Value:
        operator, word = cell.operator, cell.operator.format
        values = [self._operand(cell, operand) for operand in operator.operands]
        match operator.kind:
            case "sum":
                return _sum(operator, values, (operator.name,) in self.inverted)
            case "clamp" if len(values[0]) > word.width:
                clipped = wire(self.m, f"{operator.name}_clipped", overflows(values[0], word.width))
                self.clamps.append(Clamp(cell, clipped))
                if operator.name in self.pipeline.logic_free_clamps:
                    return values[0]
                return Mux(clipped, rail(values[0][-1], word.width), values[0])
            case "limit":
                total, above, below, *limits = values
                high, low = (
                    limit.shift_left(operand.lsb - word.lsb)
                    for limit, operand in zip(limits, operator.operands[3:], strict=True)
                )
                excess = above if operator.operands[1].negate else None
                above = above[0] if excess is None else ~excess[-1]
                self.clamps.append(Clamp(cell, above | below[0], excess))
                return Mux(above, high, Mux(below[0], low, total))
            case "parity" | "majority":
                places = zip(values, operator.operands, strict=True)
                a, b, c = (
                    _as_signed(v).shift_left(operand.lsb - word.lsb) for v, operand in places
                )
                return a ^ b ^ c if operator.kind == "parity" else a & b | c & (a | b)
            case "multiply":
                product = _as_signed(values[0]) * self._factor(cell)
                fits = len(product) == word.width
                name = operator.name
                whole = self.results[name] if fits else wire(self.m, f"{name}_full", product)
                if name in self.pipeline.in_cells:
                    whole.attrs[CELL] = 1
                return product if fits else whole
            case "any":
                return Cat(values).any()
            case "select":
                return Mux(values[0][0], *values[1:])
        return values[0] if values else Const(operator.constant)

    def _factor(self, cell: Cell) -> Value:
        constant = cell.operator.constant
        if cell.operator.word is None:
            return Const(constant, signed(signed_width(constant, constant)))
        assert self.words is not None
        return self.words(cell)

    def _registers(self) -> None:
        m, flow = self.m, self.flow
        stages: dict[int, list[tuple[Signal, Value]]] = {}
        resets: dict[Clearing, list[Signal]] = {}
        for tap, own in self.pipeline.registers.items():
            value = self._bits(tap.source, own.feed, own.low)
            if own.length > 1:
                with self.remarks.section(tap.source):
                    value = self._delay_line(tap, value, own.length)
            value = self._flip(value, self.pipeline.word(tap.source, tap))
            stages.setdefault(tap.stage, []).append((self.registers[tap], value))
            if tap.clearing:
                resets.setdefault(tap.clearing, []).append(self.registers[tap])
        for stage, updates in sorted(stages.items()):
            with when(m, flow.steps[stage]):
                m.d.sync += [register.eq(value) for register, value in updates]
        for clearing, states in resets.items():
            cleared = flow.cleared(clearing)
            with m.If(cleared):
                m.d.sync += [state.eq(state.init) for state in states]

    def _delay_line(self, tap: Tap, value: Value, length: int) -> Value:
        """All but the last of `length` delays, as a ring in RAM that reads 0 until it is full."""
        m, name = self.m, self.registers[tap].name
        enable = self.flow.steps[tap.stage]
        step = Const(1) if enable is None else enable
        if (tap.stage, length) not in self.rings:
            ring = f"ring{len(self.rings) + 1}"
            head, full = Signal(range(length - 1), name=f"{ring}_head"), Signal(name=f"{ring}_full")
            note(head, "where the delay lines in RAM are written")
            note(full, "they have been filled since the reset; until then they count as 0")
            with m.If(step):
                m.d.sync += [head.eq(head + 1), full.eq(full | (head == length - 2))]
            self.rings[tap.stage, length] = head, full
        head, full = self.rings[tap.stage, length]
        text = f"all but the last of {length} delays"
        memory = ram(m, f"{name}_ram", len(self.registers[tap]), 1 << len(head), text)
        write(m, memory, f"{name}_write", head, value, step)
        return Mux(full, read(m, memory, f"{name}_read", head - (length - 2), step), 0)
