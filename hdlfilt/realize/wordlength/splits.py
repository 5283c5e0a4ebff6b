"""The ways to build one product at given word lengths, in logic or on DSP blocks, and their price.

All weights here count from the sum's grid, so that a result serves wherever the binary point is.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from operator import itemgetter

from hdlfilt.graph.dyadic import msb_of, odd_part, round_to, signed_digits
from hdlfilt.graph.graph import Format, Part, Term
from hdlfilt.graph.rounding import Rounding, part_lsb, parts_rounding

#: The `low` and `high` of a part.
Field = tuple[int | None, int | None]

#: A part of so few bits is not worth an adder: a finer grid makes up for it at less cost.
_CRUMB_BITS = 2
#: The adder of a low field's digit also spans the carries and the sign of the sum so far.
_LOW_DIGIT_BITS = 2
#: About the different constants of one search.
_KEPT_PRODUCTS = 512


class Cut(Flag):
    """How a sum cuts the words that are too wide for a block. Its products must agree on that."""

    NONE = auto()
    #: A block takes the top bits. What the few low ones bring is added up first, in short adders.
    SHORT_LOW = auto()
    #: A block takes the low bits, and another the few top ones. With a short constant that product
    #: has few bits too, and they lie at the top of the sum, so its adder is short.
    SHORT_TOP = auto()
    ANY = NONE | SHORT_LOW | SHORT_TOP


@dataclass(frozen=True)
class Split:
    parts: tuple[Part, ...]
    source: Format
    luts: float
    cuts: Cut = Cut.ANY

    @cached_property
    def blocks(self) -> int:
        return sum(part.dsp and not part.omitted for part in self.parts)

    @cached_property
    def rounding(self) -> Rounding:
        return parts_rounding(self.parts, self.source, 0)

    @cached_property
    def finest(self) -> int:
        """The weight of the last bit of any part."""
        return min(part_lsb(part, self.source) for part in self.parts)

    @cached_property
    def shortest_low(self) -> float:
        """The bits of the shortest part that a fixed constant makes of a low field."""
        lows = (p for p in self.parts if p.high is not None and p.word is None and not p.omitted)
        return min((_width(part, self.source) for part in lows), default=math.inf)

    def on_grid(self, grid: int) -> tuple[Part, ...]:
        def moved(end: int | None) -> int | None:
            return end if end is None else end + grid

        return tuple(replace(p, low=moved(p.low), high=moved(p.high)) for p in self.parts)


#: A term's cheapest split with its price: for each cut, or just one if it serves them all.
Choices = list[tuple[float, Split]]
#: From the weights of the top bit and the last bit of a term's source, and the price of a block.
Splitter = Callable[[int, int, float], Choices]


def _width(part: Part, source: Format, end: int = 0) -> int:
    """The bits that a part brings to the sum from the weight `2**end` up, 0 if it is all below."""
    top = msb_of(part.gain) + (odd_part(part.gain) > 1)
    if part.high is None:
        return max(source.msb + top - end, 0) + 1
    return max(part.high + top - end, 0)


def _luts(parts: Sequence[Part], source: Format, adder_cells: float) -> float:
    luts = 0.0
    for part in (part for part in parts if not part.omitted):
        # The bits below a top field's product pass by its adder.
        end = 0 if part.low is None else max(part_lsb(part, source), 0)
        if width := _width(part, source, end):
            luts += width + adder_cells + _LOW_DIGIT_BITS * (part.high is not None and not part.dsp)
        if not part.dsp:
            # A shared multiple takes exact adders, paid for by about two users.
            luts += (len(signed_digits(part.gain)) - 1) * (source.width + adder_cells) / 2
    return luts


def _fields(word: Format, bits: int) -> list[Field]:
    """The pieces that a multiplier's operand of `bits` takes, from the top down."""
    cuts = list(range(word.msb + 1 - bits, word.lsb, 1 - bits))
    return list(zip([*cuts, None], [None, *cuts], strict=True))


def _chunks(gain: Fraction, bits: int) -> Iterator[Fraction]:
    """The same for a constant."""
    while gain:
        yield (chunk := round_to(gain, msb_of(gain) + 2 - bits))
        gain -= chunk


def _in_logic(tile: Part, source: Format) -> list[Part]:
    """A tile as digits. Those that bring hardly a bit of a low field are left out, as one part."""
    digits = list(signed_digits(tile.gain))
    if digits[-2:-1] == [-digits[-1] / 4]:
        # 2 + 1 takes an adder that is two bits shorter than that of 4 - 1.
        digits[-2:] = digits[-1] / 4, digits[-1] / 2
    parts = [Part(digit, tile.low, tile.high) for digit in digits]
    crumbs = sum(tile.high is not None and _width(part, source) <= _CRUMB_BITS for part in parts)
    if not crumbs:
        return parts
    rest = Part(sum(digits[:crumbs], Fraction()), tile.low, tile.high, omitted=True)
    return [*parts[crumbs:], rest]


def _tilings(
    tiles: Sequence[Part], source: Format, cuts: Cut, adder_cells: float
) -> Iterator[Split]:
    """With ever more of the tiles on blocks, those first that gain most from one."""
    built = [_in_logic(tile, source) for tile in tiles]
    luts = [_luts(parts, source, adder_cells) for parts in built]
    gains = [own - _luts([t], source, adder_cells) for t, own in zip(tiles, luts, strict=True)]
    # A top field's digits would each take an adder up to the top of the sum.
    needed = sum(tile.high is None for tile in tiles)
    ranks = sorted(range(len(tiles)), key=lambda k: (tiles[k].high is not None, -gains[k]))
    total = sum(luts)
    for count, k in enumerate(ranks, 1):
        built[k], total = [tiles[k]], total - gains[k]
        if count >= needed:
            yield Split(tuple(part for parts in built for part in parts), source, total, cuts)


def _on_blocks(
    gain: Fraction, source: Format, bits: tuple[int, int], adder_cells: float
) -> Iterator[Split]:
    for data_bits, constant_bits in dict.fromkeys([bits, bits[::-1]]):
        fields, cut = _fields(source, data_bits), source.lsb + data_bits - 1
        ways = [(fields, Cut.SHORT_LOW if fields[1:] else Cut.ANY)]
        if len(fields) == 2:
            ways.append(([(cut, None), (None, cut)], Cut.SHORT_TOP))
        chunks = list(_chunks(gain, constant_bits))
        for own, cuts in ways:
            tiles = [Part(chunk, low, high, dsp=True) for low, high in own for chunk in chunks]
            yield from _tilings(tiles, source, cuts, adder_cells)


def _splits(
    term: Term, source: Format, bits: tuple[int, int] | None, adder_cells: float
) -> list[Split]:
    if term.slot:
        assert bits
        fields = _fields(source, bits[0])
        parts = [replace(p, low=a, high=b, dsp=True) for a, b in fields for p in term.parts]
        # A low field times a low word may stay below one step of the grid.
        parts = [replace(part, omitted=not _width(part, source)) for part in parts]
        return [Split(tuple(parts), source, _luts(parts, source, adder_cells))]
    # A digit that stays below one step of the grid is left out.
    kept = tuple(p for p in term.parts if _width(p, source) > 1 or part_lsb(p, source) >= 0)
    gain = sum((part.gain for part in kept), Fraction())
    rest = (Part(term.gain - gain, omitted=True),) * (gain != term.gain)
    splits = [Split(kept, source, _luts(kept, source, adder_cells))]
    if bits and gain and odd_part(gain) > 1:
        # A product's digits are added up first, and it then takes an adder of its whole width.
        widths = [_width(part, source) for part in kept]
        digits = replace(splits[0], luts=splits[0].luts + max(widths) - min(widths))
        splits = [digits, *_on_blocks(gain, source, bits, adder_cells)]
    return [replace(own, parts=own.parts + rest) for own in splits] if rest else splits


@lru_cache(maxsize=_KEPT_PRODUCTS)
def splitter(term: Term, bits: tuple[int, int] | None, adder_cells: float) -> Splitter:
    """`bits` are the operands of a block, if it may use any. Candidates have most constants in
    common, so each keeps the splits that were asked of it."""

    @cache
    def splits(msb: int, lsb: int) -> list[Split]:
        return _splits(term, Format(msb - lsb + 1, lsb), bits, adder_cells)

    @cache
    def choices(msb: int, lsb: int, price: float) -> Choices:
        priced = [(own.luts + own.blocks * price, own) for own in splits(msb, lsb)]
        best = [min((p for p in priced if cut in p[1].cuts), key=itemgetter(0)) for cut in Cut]
        return best if any(own is not best[0] for own in best) else best[:1]

    return choices


def cheapest_sum(terms: Sequence[Choices], width: int) -> tuple[Sequence[Split], float]:
    """One split of each term, and their price. The sum has `width` bits."""
    best: tuple[Sequence[Split], float] = (), math.inf
    for cut in range(max(map(len, terms))):
        prices, splits = zip(*[own[cut % len(own)] for own in terms], strict=True)
        # What low fields bring is added up first, and then takes one adder as wide as the sum.
        total = sum(prices) + max(width - min([split.shortest_low for split in splits]), 0)
        best = (splits, total) if total < best[1] else best
    return best
