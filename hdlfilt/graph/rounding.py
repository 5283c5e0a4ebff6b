"""What a node's quantizers add to its exact sum."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from hdlfilt.graph.dyadic import lsb_of, msb_of
from hdlfilt.graph.graph import Format, Node, Part

#: The slowest sine that the noise is predicted for takes this many of the filter's time constants
#: for a radian.
_SLOWEST_SINE = 100


@dataclass(frozen=True)
class Rounding:
    """The error lies in `[low, high]`, which holds 0. `variance` takes it to be uniform."""

    low: float = 0.0
    high: float = 0.0
    variance: float = 0.0
    #: The same, each quantizer's weighted by its step over the range of its signal.
    coarse: float = 0.0

    def power(self, energy: float, l1: float) -> float:
        """The mean square behind a path with these norms. A prediction, not a bound.

        Errors are white while a signal moves by more than a step with each sample. A slower one
        sticks in a dead band, and its errors then stay at one end of their interval and add up.
        """
        memory = l1**2 / energy if energy else 0.0
        stuck = min(self.variance, self.coarse * memory * _SLOWEST_SINE)
        return (self.variance - stuck) * energy + stuck * (3 * l1**2 - 2 * energy)

    def times(self, factor: float) -> "Rounding":
        """Of a signal that is larger by a positive factor."""
        square = factor**2
        return Rounding(
            self.low * factor, self.high * factor, self.variance * square, self.coarse * square
        )

    def __add__(self, other: "Rounding") -> "Rounding":
        return Rounding(
            self.low + other.low,
            self.high + other.high,
            self.variance + other.variance,
            self.coarse + other.coarse,
        )


def field_lsb(part: Part, source: Format) -> int:
    return source.lsb if part.low is None else max(part.low, source.lsb)


def part_lsb(part: Part, source: Format) -> int:
    """The weight of the last bit of the exact partial product."""
    return field_lsb(part, source) + lsb_of(part.gain)


def _floor(fine: int, coarse: int, top: int, largest: float = float("inf")) -> Rounding:
    """Rounding multiples of `2**fine`, none above `largest`, down to multiples of `2**coarse`.

    The signal that is rounded reaches `2**top`.
    """
    if fine >= coarse:
        return Rounding()
    loss = min(2.0**coarse - 2.0**fine, largest)
    variance = loss * (loss + 2.0 ** (fine + 1)) / 12
    return Rounding(-loss, 0.0, variance, variance * 2.0 ** min(coarse - top, 0))


def parts_rounding(parts: Iterable[Part], source: Format, grid: int) -> Rounding:
    total = Rounding()
    for part in parts:
        subtracted = part.gain < 0 and part.word is None
        size = abs(float(part.gain)) * 2.0 ** (source.msb if part.high is None else part.high)
        # A low field is never negative, and neither is a constant's magnitude.
        one_sided = part.high is not None and part.word is None
        if part.omitted:
            lost = (
                Rounding(-size, 0.0, size**2 / 12)
                if one_sided
                else Rounding(-size, size, size**2 / 3)
            )
        else:
            top, largest = source.msb + msb_of(part.gain), size if one_sided else float("inf")
            lost = _floor(part_lsb(part, source), grid, top, largest)
        total += replace(lost, low=-lost.high, high=-lost.low) if subtracted else lost
    return total


def sum_rounding(finest: int, grid: int, word: Format) -> Rounding:
    """The last step, on a sum of parts of which none had bits below `2**finest`.

    Where no part is rounded, nothing dithers the sum: however fine its step, a slow signal's
    slope sticks in a dead band.
    """
    lost = _floor(max(finest, grid), word.lsb, word.msb)
    return lost if finest < grid else replace(lost, coarse=lost.variance)


def finest_lsb(node: Node, formats: Mapping[str, Format]) -> int:
    """The weight of the last bit of a node's exact sum."""
    weights = [part_lsb(part, formats[term.source]) for term in node.terms for part in term.parts]
    return min([*weights, *([lsb_of(node.offset)] if node.offset else [])], default=node.format.lsb)


def node_rounding(node: Node, formats: Mapping[str, Format]) -> Rounding:
    total = sum_rounding(finest_lsb(node, formats), node.grid, node.format)
    for term in node.terms:
        omitted = (part for part in term.split if part.omitted)
        total += parts_rounding((*term.parts, *omitted), formats[term.source], node.grid)
    return total
