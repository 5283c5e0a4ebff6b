"""What a schedule has to meet, and how long each operator takes."""

from dataclasses import dataclass

from hdlfilt.backends.pipeline.netlist import Operator
from hdlfilt.realize.technology import Technology

#: Levels of logic in a clamp: less where one LUT sees all the bits that can overflow.
_CLAMP_LEVELS, _SHORT_CLAMP_LEVELS, _SHORT_CLAMP_BITS = 2.0, 1.5, 3
#: A wire along a row of DSP blocks takes as long as this many levels of logic.
_WIRE_LEVELS = 2

#: A clock, counted from the one in which a value's own beat is in stage 0; and nanoseconds in it.
Time = tuple[int, float]


@dataclass(frozen=True)
class Timing:
    technology: Technology
    #: The clock's period, and the part of it that is filled with logic, in nanoseconds.
    period: float
    logic_time: float
    #: The initiation interval: the least number of clocks from one beat to the next.
    interval: int = 1
    channels: int = 1
    #: Whether every clock brings a beat, and every beat moves the states on.
    gapless: bool = False
    #: Whether the output can stall, and so passes a skid register's multiplexer.
    stalls: bool = False
    #: Whether a beat can ask to meet states that are all 0.
    clears: bool = False
    #: Whether the inputs pass a register before any logic, which leaves stage 0 empty.
    input_register: bool = True
    #: The logic that the samples have passed already when they arrive, in nanoseconds.
    input_delay: float = 0.0
    #: What a multiplier in stage 0 must leave for the way from the ports, in nanoseconds. With
    #: none, it may take as long as a chain of adders.
    port_margin: float = 0.0
    #: Whether the Verilog may name the device's cells.
    names_cells: bool = False
    #: Chains of adders may take this many times `logic_time`.
    overrun: float = 1.0
    #: Whether adder trees may use rows of full adders, which are quicker but twice as large.
    carry_save: bool = False
    #: The trees that may not, even so.
    plain_trees: frozenset[str] = frozenset()
    #: The trees of what enters a loop that leave their last addition to the loop.
    open_trees: frozenset[str] = frozenset()
    #: The trees that spend time to spare on narrower adders.
    narrow_trees: frozenset[str] = frozenset()

    @property
    def chain_time(self) -> float:
        return self.logic_time * self.overrun

    @property
    def private_operands(self) -> bool:
        """Whether each multiplier has operand registers of its own, which can be placed beside it.
        That is worth it where the clock leaves no time for a long wire, and flip-flops are free."""
        tight = self.technology.multiplier + _WIRE_LEVELS * self.technology.lut > self.logic_time
        return tight and not (self.technology.lone_flip_flops or self.technology.block_registers)

    @property
    def operands_in_cells(self) -> bool:
        """Whether those registers are the multiplier's own, where its factor is a run-time word."""
        return self.private_operands and self.names_cells and self.technology.block_cells

    def delay(self, operator: Operator) -> float:
        technology, operands = self.technology, operator.operands
        match operator.kind:
            case "multiply":
                return technology.multiplier
            case "clamp":
                short = operands[0].msb - operator.format.msb < _SHORT_CLAMP_BITS
                return technology.lut * (_SHORT_CLAMP_LEVELS if short else _CLAMP_LEVELS)
            case "limit":
                return technology.lut * _SHORT_CLAMP_LEVELS
            case "select" | "any" | "parity" | "majority":
                return technology.lut
            case "sum" if adds(operator):
                return technology.add(adder_width(operator))
        return 0.0


def adds(operator: Operator) -> bool:
    """Whether it takes a carry chain."""
    operands = operator.operands
    return operator.kind == "sum" and (len(operands) > 1 or operands[0].negate)


def adder_width(operator: Operator) -> int:
    """The length of the carry chain. Low bits that only one operand has pass by it."""
    operands = operator.operands
    start = min((o.lsb for o in operands if o.negate), default=max(o.lsb for o in operands))
    top = min(operator.format.msb, max(o.msb for o in operands) + 1)
    return max(top - start + 1, 1)
