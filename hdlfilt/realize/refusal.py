"""Why a candidate was turned down."""

from dataclasses import dataclass
from enum import IntEnum


class Limit(IntEnum):
    """In the order of how far a candidate got before it met the limit."""

    PROOF = -1
    RESPONSE = 0
    WIDTH = 1
    LOOP = 2
    OPERATOR = 3
    CLOCKS = 4
    DSPS = 5
    LATENCY = 6


_REASONS = {
    Limit.PROOF: "its response is too long to be bounded lane by lane",
    Limit.RESPONSE: "no coefficients were found that provably meet the mask or tolerance",
    Limit.WIDTH: "a word is too wide or too narrow for it",
    Limit.LOOP: "a feedback loop does not close in time",
    Limit.OPERATOR: "one adder or multiplier alone takes {:.2f} ns",
    Limit.CLOCKS: "it needs {:.0f} clocks for each beat",
    Limit.DSPS: "it needs {:.0f} DSP blocks",
    Limit.LATENCY: "its latency is {:.0f} clocks",
}


@dataclass
class Shortfall(Exception):
    limit: Limit
    #: What would do: nanoseconds, clocks or blocks.
    needed: float = 0
    #: For too few DSP blocks: the clocks for each beat with which the budget would do.
    clocks: int | None = None

    @property
    def is_too_fast(self) -> bool:
        return self.limit in (Limit.LOOP, Limit.OPERATOR)

    def __str__(self) -> str:
        return _REASONS[self.limit].format(self.needed)
