"""What operators cost, in time and in area, on each device family."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

#: In LUTs, where a flip-flop takes no logic cell: what a word's sizing pays to be rid of one, and
#: what it adds to a core's price. They come free beside the LUTs, so there they only break ties.
_REGISTER_BIT_PRICE, _FLIP_FLOP_PRICE = 0.1, 0.02
#: The delay of a multiplier block on a family that has none. No clock is that slow.
_NO_BLOCK = 1e9

#: A LUT RAM takes this many LUTs for each column, its write logic included.
_LUT_RAM = 1.5


@dataclass(frozen=True, kw_only=True)
class Technology:
    """Delays in nanoseconds, routing included. docs/synthesis.md gives the error of the fit."""

    #: Clock to output, and setup.
    register: float
    #: One level of logic.
    lut: float
    #: Into and out of a carry chain, and along it for each bit.
    adder: float
    carry: float
    #: Through a multiplier block among logic; and the period of one between its own registers.
    multiplier: float
    registered_multiplier: float
    #: From the clock to a RAM block's output.
    ram_read: float
    #: Logic cells that an adder takes beyond one a bit.
    adder_cells: float
    #: A carry chain grows by so many cells at a time.
    carry_cells: int = 1
    #: Whether a flip-flop with no logic before it takes a logic cell, and subtraction inverters.
    lone_flip_flops: bool = False
    #: Words and bits of one RAM block, at its widest.
    ram: tuple[int, int] = (512, 36)
    #: Bits of the adder behind a multiplier block, where synthesis uses it.
    block_adder: int = 0
    #: Words of a RAM in LUTs, or 0 where the family has none.
    lut_ram_words: int = 16
    #: Whether synthesis moves the registers before and behind a multiplier into its block. They
    #: must then hold whole words, reset to 0, and not be kept apart.
    block_registers: bool = False
    #: Whether Yosys uses a block's registers only where the Verilog names its cell, as on the ECP5.
    block_cells: bool = False

    def add(self, width: int) -> float:
        return self.adder + self.carry * width

    def adder_size(self, width: int) -> float:
        return width + -width % self.carry_cells + self.adder_cells

    def blocks(self, depth: int, width: int) -> int:
        """For a RAM. A block can be made deeper by halving its width."""
        words, bits = self.ram
        shapes = ((words << k, bits >> k) for k in range(bits.bit_length()))
        return min(math.ceil(depth / deep) * math.ceil(width / wide) for deep, wide in shapes)

    def in_logic(self, depth: int, width: int) -> float:
        """The LUTs of a RAM with one read port."""
        if self.lut_ram_words:
            columns = math.ceil(depth / self.lut_ram_words)
            return width * (columns * _LUT_RAM + math.ceil((columns - 1) / 1.5))
        return width * depth * 1.7

    def in_block(self, depth: int, width: int) -> bool:
        """Whether blocks are the cheaper home for a RAM."""
        return RAM_PRICE * self.blocks(depth, width) < self.in_logic(depth, width)

    @property
    def flip_flop_price(self) -> float:
        return 1.0 if self.lone_flip_flops else _REGISTER_BIT_PRICE


#: The delays of these three are fitted to nextpnr's, by `python -m benchmarks.estimates`.
_ECP5 = Technology(
    register=0.9,
    lut=1.1,
    adder=1.98,
    carry=0.04,
    multiplier=6.4,
    registered_multiplier=7.0,
    ram_read=5.8,
    adder_cells=4.0,
    carry_cells=2,
    block_cells=True,
)
_ICE40_HX = Technology(
    register=1.2,
    lut=1.5,
    adder=2.1,
    carry=0.15,
    multiplier=_NO_BLOCK,
    registered_multiplier=_NO_BLOCK,
    ram_read=2.5,
    adder_cells=1.0,
    lone_flip_flops=True,
    ram=(256, 16),
    lut_ram_words=0,
)
#: nextpnr does not time its multiplier: 20 ns is the data sheet's 50 MHz (FPGA-DS-02008).
_ICE40_UP = replace(
    _ICE40_HX,
    register=3.0,
    lut=3.5,
    adder=5.4,
    carry=0.33,
    multiplier=24.0,
    registered_multiplier=20.0,
    ram_read=3.5,
    block_adder=32,
)
#: These are not fitted: they are the ECP5's, scaled by guess.
_GW1N = Technology(
    register=1.2,
    lut=2.2,
    adder=3.6,
    carry=0.06,
    multiplier=10.0,
    registered_multiplier=10.0,
    ram_read=5.0,
    adder_cells=2.0,
)
_GW2A = replace(
    _ECP5,
    register=0.8,
    lut=1.2,
    adder=2.0,
    ram_read=4.0,
    adder_cells=2.0,
    carry_cells=1,
    block_cells=False,
)
#: Speed grade -1, from the cells' delays and the allowance for wires in `tools/unplaced.py`, which
#: names their sources. The adder allows for one that synthesis moves into a DSP block, where it
#: is slower. No vendor's tool has confirmed them.
_XC7 = Technology(
    register=1.0,
    lut=1.0,
    adder=2.0,
    carry=0.029,
    multiplier=5.2,
    registered_multiplier=3.9,
    ram_read=3.1,
    adder_cells=0.0,
    lut_ram_words=32,
    block_registers=True,
)
#: From the cells' delays in Yosys's library (`intel_alm/common`), with the same allowance.
_CYCLONE_V = Technology(
    register=0.9,
    lut=1.2,
    adder=2.1,
    carry=0.036,
    multiplier=5.4,
    registered_multiplier=5.0,
    ram_read=2.0,
    adder_cells=1.0,
    ram=(256, 40),
    lut_ram_words=32,
    block_registers=True,
)
TECHNOLOGIES = {
    "ecp5": _ECP5,
    "ice40hx": _ICE40_HX,
    "ice40up": _ICE40_UP,
    "gw1n": _GW1N,
    "gw2a": _GW2A,
    "xc7": _XC7,
    "cyclonev": _CYCLONE_V,
}

#: An operator that is alone in its clock may be this much slower than the model allows:
#: nothing could speed it up, so place and route gets the last word.
BENEFIT_OF_DOUBT = 1.15

#: What a multiplier block and a RAM block are worth in LUTs, when designs are compared.
DSP_PRICE = 70.0
RAM_PRICE = 30.0
#: A block's worth where the spec asks for blocks: it is spent where it saves most of an adder.
WELCOME_DSP_PRICE = 18.0


@dataclass(frozen=True)
class Cost:
    """An estimate. `luts` counts what nextpnr counts: TRELLIS_COMB, or logic cells on iCE40."""

    luts: int
    flip_flops: int
    dsps: int
    rams: int
    #: The longest path, in nanoseconds.
    period: float

    def price(self, dsp_price: float = DSP_PRICE) -> float:
        return (
            self.luts
            + _FLIP_FLOP_PRICE * self.flip_flops
            + dsp_price * self.dsps
            + RAM_PRICE * self.rams
        )


@dataclass(frozen=True)
class ConstantCosts:
    """What a fixed constant costs, where each of its signed digits takes an adder."""

    #: No constant costs more adders than this: a DSP block takes over.
    ceiling: float
    #: What a DSP block counts for, in LUTs.
    dsp_price: float
    #: The most digits with which a loop's first and second feedback constant close in time, given
    #: the adders that the structure has in the loop beyond direct form I's, and the look-ahead.
    digit_limits: Callable[[int, int], tuple[int, int]]
    #: What each digit of a constant on a block costs, in adders. By default it only breaks ties.
    digit_on_block: float = 0.02
