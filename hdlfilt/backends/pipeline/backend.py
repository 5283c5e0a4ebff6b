"""The pipeline back end: an adder for each addition, and a multiplier for each product."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from hdlfilt.backends.pipeline.cost import cost_of
from hdlfilt.backends.pipeline.fit import fit
from hdlfilt.backends.pipeline.pipeline import Pipeline
from hdlfilt.backends.pipeline.stream import build_pipeline
from hdlfilt.backends.pipeline.timing import Timing
from hdlfilt.graph.graph import Graph
from hdlfilt.realize.backend import Datapath
from hdlfilt.realize.cascade.lookahead import LOOK_AHEADS
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.technology import BENEFIT_OF_DOUBT, DSP_PRICE, WELCOME_DSP_PRICE, ConstantCosts
from hdlfilt.realize.wordlength.products import (
    Multipliers,
    count_blocks,
    expand_digits,
    has_lone_multiple,
)
from hdlfilt.realize.wordlength.sizing import Sizing

#: A pipeline gains little from more clocks a beat than this.
MOST_CLOCKS = 64
#: A product on a block takes one adder, and nearly another for the bits that the block cannot take.
_ADDERS_OF_A_BLOCK = 1.9
#: Those bits take a short adder for each of the constant's upper digits, or a second block.
_DIGIT_ON_BLOCK = 0.15
#: A digit limit that never binds.
_UNLIMITED = 99
#: Even a bare adder takes this many LUTs more than the output has bits.
_LEAST_ADDER_EXCESS = 16
#: A state typically has this many bits more than the output. An adder that follows another ends
#: about as many bits of carry after it.
_GUARD_BITS = 8
#: A tree of this many levels holds more digits than any constant has.
_MOST_LEVELS = 7


def pipelines(request: Request) -> Iterator["Pipelined"]:
    architecture, clocks = request.hardware.architecture, min(request.clocks, MOST_CLOCKS)
    if architecture != "folded" or not request.max_dsps:
        yield Pipelined(request)
        if clocks > 1:
            yield Pipelined(request, clocks)
        elif request.hardware.reloadable and Pipelined(request).timing.gapless:
            yield Pipelined(request, gated=True)


@dataclass(frozen=True)
class Pipelined:
    request: Request
    clocks: int = 1
    #: Whether to look for digits that constants have in common.
    share: bool = True
    #: Whether registers wait for their beat even without gaps. A clear then takes no clock of a
    #: loop, which may save a look-ahead.
    gated: bool = False
    #: Whether to look for narrower adder trees, which takes a schedule for each loop.
    narrow: bool = False

    @property
    def label(self) -> str:
        spread = f" over {self.clocks} clocks" * (self.clocks > 1)
        ways = {"gated": self.gated, "plain digits": not self.share, "narrow trees": self.narrow}
        return ", ".join([f"pipeline{spread}", *filter(ways.get, ways)])

    @property
    def look_aheads(self) -> Sequence[int]:
        request = self.request
        if self.clocks == 1 < request.clocks:
            return (1,)  # spare clocks serve a loop better than look-ahead does
        # A run-time product and its accumulator may not fit one clock, whatever the filter.
        least = request.technology.multiplier + request.technology.add(request.io.output_bits)
        alone = request.hardware.reloadable and self.clocks * request.io.channels == 1
        return LOOK_AHEADS[alone and least > request.period :]

    @property
    def constant_costs(self) -> ConstantCosts:
        return ConstantCosts(self.ceiling, self.dsp_price or 0, self.digit_limits, _DIGIT_ON_BLOCK)

    def least_price(self, terms: int) -> float:
        if self.request.hardware.architecture == "folded":
            return math.inf
        return (self.request.io.output_bits + _LEAST_ADDER_EXCESS) * terms

    def variants(self) -> Sequence["Pipelined"]:
        narrow = self.request.lanes == 1
        return [replace(self, share=share, narrow=narrow) for share in (False, True)[: 1 + narrow]]

    @property
    def timing(self) -> Timing:
        request, io = self.request, self.request.io
        technology = request.technology
        # With one channel a held beat is a gap to the states.
        bubbles = "hold" in io.controls and io.channels == 1
        subtraction = technology.add(request.input_format.width) * ("setpoint" in io.controls)
        return Timing(
            technology,
            request.period,
            request.logic_time,
            interval=self.clocks,
            channels=io.channels,
            gapless=io.interface == "continuous" and not (bubbles or self.gated),
            stalls=io.interface == "axis",
            clears="clear" in io.controls or request.hardware.reloadable,
            input_delay=subtraction,
            port_margin=technology.lut,
            names_cells=bool(request.hardware.target),
        )

    @property
    def multiplier_period(self) -> float:
        return self.request.technology.register + self.request.technology.multiplier

    @property
    def dsp_price(self) -> float | None:
        """None where blocks are forbidden, or too slow for the clock."""
        request = self.request
        demanded = request.hardware.multipliers == "dsp"
        limit = request.period * BENEFIT_OF_DOUBT if demanded else request.planned_period
        if not demanded and request.technology.block_cells:
            limit -= request.technology.lut  # the wires to registers outside the block may be long
        if not request.max_dsps or self.multiplier_period > limit:
            return None
        return WELCOME_DSP_PRICE if demanded else DSP_PRICE

    @property
    def adder_bits(self) -> int:
        """A typical width."""
        return self.request.io.output_bits + _GUARD_BITS

    @property
    def ceiling(self) -> float:
        """The most that a constant can cost, in digits."""
        if self.dsp_price is None:
            return math.inf
        return _ADDERS_OF_A_BLOCK + self.dsp_price / self.adder_bits

    def digit_limits(self, loop_adders: int, look_ahead: int) -> tuple[int, int]:
        """The most digits of a loop's first and second feedback constant, by Kraft's inequality."""
        request, technology = self.request, self.request.technology
        clocks = look_ahead * self.clocks * request.io.channels / request.lanes
        adder = technology.add(self.adder_bits)
        levels = math.floor(
            (1 + max((request.logic_time - adder) // technology.add(_GUARD_BITS), 0)) * clocks
        )
        if self.dsp_price is not None and levels >= 2 + math.ceil(technology.multiplier / adder):
            return _UNLIMITED, _UNLIMITED
        # With gaps the input must enter at the last adder, and other forms have an adder more.
        first = levels - (loop_adders > 0 or not self.timing.gapless)
        return 2 ** min(max(first, 0), _MOST_LEVELS) - 1, 2 ** min(levels, _MOST_LEVELS) - 1

    def build(self, sizing: Sizing) -> Datapath:
        request, hardware = self.request, self.request.hardware
        coefficients = None
        if sizing.ranges:
            bits = hardware.device.dsp_bits[1]
            coefficients = CoefficientMap.of(sizing.coefficient_formats(bits - 1), bits)
            graph, pipeline = self._run_time(sizing, coefficients)
        else:
            graph, pipeline = self._fixed(sizing)
        sets = (
            request.io.channels if request.io.filter_per_channel or not hardware.reloadable else 1
        )
        return Datapath(
            graph=graph,
            architecture="block" if request.lanes > 1 else "parallel",
            cost=cost_of(pipeline, coefficients, sets, hardware.reloadable),
            latency=pipeline.latency,
            clocks_per_beat=self.clocks,
            elaborate=partial(build_pipeline, pipeline, graph),
            coefficients=coefficients,
            hurried=pipeline.timing.overrun > 1,
        )

    def _fixed(self, sizing: Sizing) -> tuple[Graph, Pipeline]:
        request = self.request
        if self.dsp_price is None and request.hardware.multipliers == "dsp":
            raise Shortfall(Limit.OPERATOR, self.multiplier_period)
        if self.dsp_price is None:
            return self._split(sizing, Multipliers())
        bits, cells = request.hardware.device.dsp_bits, request.technology.adder_cells
        most = math.inf
        while True:
            allowed = partial(self._blocks_at, most)
            multipliers = Multipliers(bits, self.dsp_price, adder_cells=cells, most=allowed)
            sized, pipeline = self._split(sizing, multipliers)
            if (dsps := len(pipeline.multipliers)) <= request.max_dsps:
                return sized, pipeline
            if count_blocks(sized.nodes) > most:
                raise Shortfall(Limit.DSPS, dsps)
            # Where the rate changes, a product is built more often than a beat has lanes.
            most = count_blocks(sized.nodes) * request.max_dsps / dsps

    def _blocks_at(self, most: float, price: float) -> float:
        """For the graph before it is unfolded."""
        return min(most, self.request.dsps_at(price) / self.request.lanes)

    def _split(self, sizing: Sizing, multipliers: Multipliers) -> tuple[Graph, Pipeline]:
        """A loop that does not close gives up its blocks, and then its shared digits."""
        bit_price = self.request.technology.flip_flop_price
        graph = expand_digits(sizing.graph, self.share)
        sized = sizing.on(graph).cheapest(multipliers, bit_price)
        if count_blocks(sized.nodes) and has_lone_multiple(sized):
            graph = expand_digits(sizing.graph, self.share, sized)
            sized = sizing.on(graph).cheapest(multipliers, bit_price)
        try:
            return sized, self._pipeline(sized)
        except Shortfall as shortfall:
            if shortfall.limit != Limit.LOOP:
                raise
            if multipliers.in_loops and count_blocks(sized.nodes):
                return self._split(sizing, replace(multipliers, in_loops=False))
            if graph == expand_digits(sizing.graph, share=False):
                raise
            return replace(self, share=False)._split(sizing, replace(multipliers, in_loops=True))

    def _run_time(self, sizing: Sizing, coefficients: CoefficientMap) -> tuple[Graph, Pipeline]:
        request, bits = self.request, self.request.hardware.device.dsp_bits
        if not request.max_dsps:
            raise Shortfall(Limit.DSPS, coefficients.size)
        multipliers = Multipliers(bits, DSP_PRICE)
        sizing = sizing.on(coefficients.at_extremes(sizing.graph))
        graph = sizing.cheapest(multipliers, request.technology.flip_flop_price)
        pipeline = self._pipeline(graph, coefficients)
        if len(pipeline.multipliers) > request.max_dsps:
            raise Shortfall(Limit.DSPS, len(pipeline.multipliers))
        return graph, pipeline

    def _pipeline(self, graph: Graph, coefficients: CoefficientMap | None = None) -> Pipeline:
        return fit(graph, coefficients, self.request, self.timing, self.narrow)
