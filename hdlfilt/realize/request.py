"""What a spec asks of the hardware, in the terms that realization works in."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

from hdlfilt.base.errors import BadInput, Infeasible
from hdlfilt.graph.graph import Format, Node
from hdlfilt.realize.technology import DSP_PRICE, TECHNOLOGIES, Technology
from hdlfilt.spec.settings import Accuracy, Hardware, Io
from hdlfilt.spec.units import format_frequency

log = logging.getLogger(__name__)

MAX_LANES = 16
#: Placements scatter around the delay model, so the plan is for a slightly faster clock.
_GUARD = 1.05
#: Each step of `hardware.pipelining` plans for a clock this much faster.
_PIPELINING_STEP = 1.12
#: Forgives the rounding in a ratio of two frequencies.
_SLACK = 1e-9


@dataclass(frozen=True)
class Request:
    sample_rate: float
    io: Io
    accuracy: Accuracy
    hardware: Hardware
    #: Scales the breadth of every search. Below 1, results come sooner and cost a little more.
    effort: float = 1.0
    decimate: int = 1
    interpolate: int = 1
    #: The multiplications of one sample in the design's direct form, where the core follows it.
    products: float = math.inf

    @property
    def ratio(self) -> int:
        return self.decimate * self.interpolate

    @property
    def beat_rate(self) -> float:
        """On the faster side, as are `lanes` and `clocks`."""
        return self.sample_rate * self.interpolate * self.io.channels

    @property
    def clock(self) -> float:
        return self.hardware.clock or self.beat_rate

    @property
    def lanes(self) -> int:
        """Samples in a beat. Some may be to spare, so that the slower side's are whole too."""
        least = math.ceil(self.beat_rate / self.clock - _SLACK)
        more = range(least, MAX_LANES + 1) if self.io.interface != "continuous" else ()
        return next(filter(self._suits_ratio, more), least)

    def _suits_ratio(self, lanes: int) -> bool:
        return self.decimate > lanes or self.interpolate % lanes == 0 or lanes % self.ratio == 0

    @property
    def input_lanes(self) -> int:
        return math.ceil(self.lanes / self.interpolate)

    @property
    def output_lanes(self) -> int:
        return math.ceil(self.lanes / self.decimate)

    @property
    def clocks(self) -> int:
        """Clocks for each beat."""
        if self.io.interface == "continuous":
            return 1
        return max(math.floor(self.clock / self.beat_rate + _SLACK), 1)

    @property
    def technology(self) -> Technology:
        return TECHNOLOGIES[self.hardware.device.family]

    @property
    def period(self) -> float:
        """In nanoseconds."""
        return 1e9 / self.clock

    @property
    def planned_period(self) -> float:
        return self.period / _GUARD / _PIPELINING_STEP**self.hardware.pipelining

    @property
    def logic_time(self) -> float:
        """The nanoseconds between two registers that the plan fills with logic."""
        return self.planned_period - self.technology.register

    @property
    def max_dsps(self) -> int:
        if self.hardware.multipliers == "shift-add":
            return 0
        budget, available = self.hardware.max_dsps, self.hardware.device.dsps
        return available if budget is None else min(budget, available)

    @property
    def welcome_dsps(self) -> float:
        """The blocks that `multipliers = "dsp"` asks for: one for each product, as in a core built
        by hand, and more for samples that are wider than a block."""
        bits = max(self.io.input_bits, self.io.output_bits)
        pieces = math.ceil(bits / self.hardware.device.dsp_bits[0])
        return self.products * self.lanes * pieces if self.hardware.multipliers == "dsp" else 0

    def dsps_at(self, price: float) -> float:
        """The most blocks that a core may take where they count for this price."""
        return min(self.max_dsps, self.welcome_dsps if price < DSP_PRICE else math.inf)

    @property
    def max_latency(self) -> float:
        budget = self.hardware.max_latency_clocks
        return math.inf if budget is None else budget

    @property
    def input_format(self) -> Format:
        """Of the filter's input. `setpoint - sample` takes one more bit than a sample."""
        if self.io.input_format == "pdm":
            return Format(2, 0)
        return Format(self.io.input_bits + ("setpoint" in self.io.controls), 1 - self.io.input_bits)

    @property
    def input_node(self) -> Node:
        word, one_bit = self.input_format, self.io.input_format == "pdm"
        return Node("x", format=word, grid=word.lsb, range=(-1, 1) if one_bit else None)

    @property
    def output_format(self) -> Format:
        return Format(self.io.output_bits, self.io.headroom_bits + 1 - self.io.output_bits)

    @property
    def spare_error(self) -> float:
        """How wide, in output LSBs, the band of errors may be before the last rounding."""
        return 2 * self.accuracy.max_error_lsb - 1

    @property
    def is_servo(self) -> bool:
        """Whether it asks for more than a filter behind an AXI4-Lite port."""
        io, simple = self.io, self.io.register_port == "simple"
        return bool(io.controls or io.filter_per_channel or simple)

    def changed(self, **keys: Any) -> "Request":
        """With other keys of `[hardware]`."""
        return replace(self, hardware=self.hardware.model_copy(update=keys))

    def check(self) -> None:
        """Refuse settings that contradict each other, before any search."""
        self._check_rates()
        taken = self.clock * self.lanes / self.io.channels
        if (
            self.io.interface == "continuous"
            and taken > 1.001 * self.sample_rate * self.interpolate
        ):
            log.warning(
                'io.interface = "continuous" takes a beat in every clock, which at %s is a sample '
                'rate of %s, not %s. Use "valid" if samples come less often.',
                *map(format_frequency, (self.clock, taken, self.sample_rate)),
            )
        hardware = self.hardware
        if self.accuracy.max_error_lsb < 0.501:
            raise Infeasible(
                f"accuracy.max_error_lsb = {self.accuracy.max_error_lsb:g}: rounding the output "
                "alone costs 0.5 LSB. Ask for 0.501 or more, or add bits to io.output_bits."
            )
        if hardware.multipliers == "dsp" and not self.max_dsps:
            cause = "hardware.max_dsps = 0" if hardware.device.dsps else f"{hardware.target}"
            raise Infeasible(
                f'hardware.multipliers = "dsp", but {cause} leaves no DSP block. '
                'Use "auto" or "shift-add".'
            )
        if hardware.reloadable and hardware.structure == "parallel":
            raise BadInput(
                'hardware.structure = "parallel": a reloadable core is a cascade, since partial '
                'fractions have no limit where two poles meet. Use "auto".'
            )

    def _check_lanes(self, clock: str) -> None:
        """The slower side has a whole number of lanes too."""
        if not self._suits_ratio(self.lanes):
            fewer = next(filter(self._suits_ratio, range(self.lanes, 0, -1)))
            raise Infeasible(
                f"{clock} needs {self.lanes} samples a clock, and a ratio of {self.ratio} does not "
                f"turn that into whole lanes. Use a clock of "
                f"{format_frequency(self.beat_rate / fewer)}."
            )

    def _check_rates(self) -> None:
        architecture = self.hardware.architecture
        clock = f"hardware.clock = {format_frequency(self.clock)}"
        rate = format_frequency(self.beat_rate)
        if self.lanes > MAX_LANES:
            raise Infeasible(
                f"{clock} needs {self.lanes} samples a clock, and the limit is {MAX_LANES}. "
                f"Use a clock of at least {format_frequency(self.beat_rate / MAX_LANES)}."
            )
        if self.lanes > 1:
            self._check_lanes(clock)
            obstacles = {
                f"io.channels = {self.io.channels}": self.io.channels > 1,
                f'hardware.architecture = "{architecture}"': architecture in ("parallel", "folded"),
                "hardware.reloadable": self.hardware.reloadable,
            }
            for key, applies in obstacles.items():
                if applies:
                    raise Infeasible(
                        f"{clock} is too slow: with {key} a clock takes at most one sample. "
                        f"Use a clock of at least {rate}."
                    )
        elif architecture == "block":
            raise Infeasible(
                f'hardware.architecture = "block" takes several samples a clock, but {clock} is '
                f'not below the sample rate. Lower the clock, or use "auto".'
            )
        elif architecture == "folded" and self.clocks * self.ratio < 2:
            raise Infeasible(
                f'hardware.architecture = "folded" needs 2 clocks or more for each sample, and '
                f"{clock} gives 1. Use a clock of at least {format_frequency(2 * self.beat_rate)} "
                'with io.interface = "axis" or "valid", or use "auto".'
            )
