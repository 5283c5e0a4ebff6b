"""What a pipeline will cost, before any tool has run."""

import math

from amaranth.utils import ceil_log2

from hdlfilt.backends.pipeline.netlist import Operator
from hdlfilt.backends.pipeline.pipeline import Pipeline
from hdlfilt.backends.pipeline.timing import adder_width, adds
from hdlfilt.gateware.bus import index_bits
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.realize.technology import Cost, Technology

#: Cells beside those for each bit, from Yosys's counts: a clamp's overflow detector, a delay
#: line's flag, the counter of a core without gaps, and a register port's handshakes and decoder.
_DETECTOR_LUTS, _RING_LUTS, _FILL_LUTS, _PORT_LUTS = 2, 4, 4, 60
#: For each bit that goes into a wide multiplexer: a LUT and its F5 multiplexer take about two.
_MUX_LUTS = 0.75
#: For each bit of a word that is read back from a RAM: its value after a reset, and the choice.
_PRESET_LUTS = 1.0


def _logic_cells(operator: Operator, low: int, technology: Technology) -> float:
    """`low` is the weight of the lowest bit that anything reads."""
    width = max(operator.format.msb - low, 0) + 1
    if adds(operator):
        return technology.adder_size(adder_width(operator))
    if operator.kind == "limit":
        # The limits' own bits have a choice of three, and the bits below them are only zeroed.
        return width + operator.operands[3].msb - operator.operands[3].lsb + 1
    if operator.kind == "clamp":
        return width + _DETECTOR_LUTS
    return width if operator.kind in ("select", "any", "parity", "majority") else 0


def read_back(
    coefficients: CoefficientMap, sets: int, technology: Technology
) -> tuple[float, bool]:
    """The LUTs with which the port reads the shadow words, and whether it reads a copy of them in
    LUT RAM, which takes the place of a wide multiplexer."""
    words, width = coefficients.size * sets, coefficients.word_bits
    depth = 1 << index_bits(coefficients) + ceil_log2(sets)
    copy = technology.in_logic(depth, width) + _PRESET_LUTS * width + _MUX_LUTS * words
    return min((_MUX_LUTS * words * width, False), (copy, True))


def _coefficient_cells(
    pipeline: Pipeline, coefficients: CoefficientMap, sets: int, writable: bool
) -> tuple[float, int]:
    """The LUTs and the flip-flops of the run-time words."""
    bits = coefficients.size * coefficients.word_bits
    products = sum(cell.operator.word is not None for cell in pipeline.cells)
    operands = (products - len(pipeline.in_cells)) * coefficients.word_bits
    if not writable:
        return products * coefficients.word_bits * math.ceil(sets / 16), operands
    luts = _PORT_LUTS + read_back(coefficients, sets, pipeline.timing.technology)[0]
    luts += _MUX_LUTS * bits * sets * (sets > 1)
    return luts, bits * sets * (2 + (sets > 1)) + operands


def cost_of(
    pipeline: Pipeline, coefficients: CoefficientMap | None, sets: int, writable: bool
) -> Cost:
    """`sets` is how many sets of coefficients there are: one, or one for each channel."""
    timing, technology = pipeline.timing, pipeline.timing.technology
    operators = [cell.operator for cell in pipeline.cells]
    reads = sorted((o for own in operators for o in own.operands), key=lambda o: -o.low)
    lows = {operand.source: operand.low for operand in reads}
    cells = {own.name: _logic_cells(own, lows.get(own.name, 0), technology) for own in operators}
    cells |= dict.fromkeys(pipeline.logic_free_clamps, 2 * _DETECTOR_LUTS)
    luts = sum(cells.values())
    flip_flops = lone = rams = 0
    with_logic = {name for name, count in cells.items() if count}
    for tap, register in pipeline.registers.items():
        flip_flops += register.width * (tap.owner not in pipeline.in_cells)
        if register.length > 1:
            rams += technology.blocks(register.length, register.width)
            luts += 2 * register.length.bit_length() + _RING_LUTS
        if register.feed or tap.source not in with_logic:
            lone += register.width
        else:
            with_logic.remove(tap.source)
    port_bits = sum(cell.operator.format.width for cell in pipeline.outputs)
    control = pipeline.latency
    luts += _FILL_LUTS if timing.gapless else port_bits + pipeline.latency
    if timing.input_delay:
        luts += pipeline.cells[0].operator.format.width + technology.adder_cells
    if coefficients:
        word_luts, word_flip_flops = _coefficient_cells(pipeline, coefficients, sets, writable)
        luts, control = luts + word_luts, control + word_flip_flops
    luts += technology.lone_flip_flops * (lone + control + pipeline.polarity[1])
    period = max(cell.settled for cell in pipeline.cells) + technology.register
    return Cost(round(luts), flip_flops + control, len(pipeline.multipliers), rams, period)
