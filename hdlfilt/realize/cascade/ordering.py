"""The order of the cascade.

A word needs bits above for the gain from the input to it, and bits below for the gain from it to
the output. The best order keeps the sum of the two small, most of all where adders are many.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, combinations, permutations

import numpy as np
from numpy.typing import NDArray

from hdlfilt.graph.dyadic import lsb_of, signed_digits
from hdlfilt.graph.stage import (
    ONE,
    Stage,
    cascade_response,
    frequency_grid,
    from_flint,
    multiply_out,
)
from hdlfilt.realize.cascade.expansion import section_of
from hdlfilt.realize.cascade.factoring import OFF_GRID
from hdlfilt.realize.cascade.links import Link
from hdlfilt.realize.cascade.section import Section
from hdlfilt.realize.structures import plain_structure
from hdlfilt.realize.structures.mirrored import Mirrored

Array = NDArray[np.float64]
#: Positions in a list of links.
Order = tuple[int, ...]

#: A sum straight after the input is exact, and about this much narrower than the others.
_FIRST_SAVES_BITS = 4
#: A sum that rounds has about this many bits more than the gains to it and from it call for.
_GUARD_BITS = 4
#: A sum has one adder fewer than it has digits, and its register is worth a part of one.
_SPARED_ADDERS = 0.7
#: The order settles in two or three passes.
_PASSES = 8
#: So many pairs of FIR filters are tried as one.
_JOINTS = 3
#: Of two equal places a link keeps its own.
_STAY = 1e-3


def _bits(stages: Sequence[Stage], frequencies: Array) -> Array:
    return np.log2(np.abs(cascade_response(stages, frequencies)) + 1e-300)


def _growth(link: Link) -> float:
    """The bits that it adds to a word if it rounds nothing, as only an FIR filter can."""
    stage, *others = (section.stage for section in link.sections)
    if others or stage.a != ONE:
        return math.inf
    return math.log2(sum(map(abs, stage.b))) - min(lsb_of(tap) for tap in stage.b if tap)


def _digits(link: Link) -> int:
    stages = (section.stage for section in link.sections)
    return sum(len(signed_digits(c)) for stage in stages for c in (*stage.b, *stage.a[1:]))


@dataclass(frozen=True)
class _Widths:
    """Estimates how many bits all adders have together, beyond those of the samples."""

    #: In bits, for each link and frequency: its gain; and the whole filter's, with what its own
    #: rounding errors pass inside it.
    gains: Array
    onward: Array
    adders: Array
    growth: Array
    known: dict[tuple[frozenset[int], int], float] = field(default_factory=dict)

    @staticmethod
    def of(links: Sequence[Link]) -> "_Widths":
        stages = [section.stage for link in links for section in link.sections]
        frequencies = frequency_grid(stages, 8) + OFF_GRID
        gains = np.array([_bits(link.stages, frequencies) for link in links])
        # Rounding inside a direct form passes through that section's own poles.
        poles = [
            [Stage(ONE, s.stage.a) for s in link.sections[:1] if s.structure.direct]
            for link in links
        ]
        onward = np.array([gains.sum(axis=0) + _bits(own, frequencies) for own in poles])
        digits, growth = (np.array(list(map(measure, links))) for measure in (_digits, _growth))
        return _Widths(gains, onward, digits - _SPARED_ADDERS, growth)

    def rounding(self, members: Sequence[int], through: Array) -> Array:
        """For links that round, given the gain from the input to the end of each."""
        bits = through.max(axis=1) + (self.onward[members] - through).max(axis=1)
        return self.adders[members] * bits

    def _placed(self, before: frozenset[int], link: int) -> float:
        if (before, link) not in self.known:
            passed = sorted({*before, link})
            (rounded,) = self.rounding([link], self.gains[passed].sum(axis=0, keepdims=True))
            exact = self.adders[link] * (self.growth[passed].sum() - _GUARD_BITS)
            self.known[before, link] = min(rounded, exact)
        return self.known[before, link]

    def total(self, order: Order) -> float:
        bits = sum(self._placed(frozenset(order[:k]), link) for k, link in enumerate(order))
        return round(bits, 4)

    def moves(self, order: Order) -> list[Order]:
        """With one link in another place, the best first."""
        moved: dict[Order, None] = {}
        for old, new in permutations(range(len(order)), 2):
            rest = order[:old] + order[old + 1 :]
            moved[*rest[:new], order[old], *rest[new:]] = None
        return sorted(moved, key=self.total)

    def descended(self, order: Order) -> Order:
        """Moved until no move gains."""
        while self.total(best := self.moves(order)[0]) < self.total(order):
            order = best
        return order


def _ends(links: Sequence[Link]) -> tuple[list[Link], list[Link], list[Link]]:
    """Those that must come first, those that may move, and those that must come last."""
    last = [link for link in links if link.marginal]
    # A running sum keeps every bit of its input, so it goes where they are fewest.
    first = [link for link in links if link.is_running_sum]
    return first, [link for link in links if link not in first + last], last


def order_links(links: Sequence[Link]) -> list[Link]:
    """Take each link out and put it back in its best place, until none moves."""
    first, links, last = _ends(links)
    if len(links) < 2:
        return [*first, *links, *last]
    widths = _Widths.of(links)
    gains, cost = widths.gains, widths.rounding
    plain = [all(len(own.stage.a) == 1 for own in link.sections) for link in links]
    discount = _FIRST_SAVES_BITS * widths.adders * plain
    order = list(range(len(links)))
    for _ in range(_PASSES):
        before = list(order)
        for link in before:
            rest = [other for other in order if other != link]
            prefix = np.vstack([np.zeros(gains.shape[1]), np.cumsum(gains[rest], axis=0)])
            saved = cost(rest, prefix[1:]) - cost(rest, prefix[1:] + gains[link])
            totals = cost([link] * len(order), prefix + gains[link]) + np.append(0, saved.cumsum())
            totals[0] += discount[rest[0]] - discount[link]
            totals[order.index(link)] -= _STAY
            rest.insert(int(np.argmin(totals.round(4))), link)
            order = rest
        if order == before:
            break
    return [*first, *(links[position] for position in order), *last]


def _taken_apart(link: Link) -> list[Link]:
    """A section in the plain structure as its zeros and its poles, which take no adder more."""
    section, *others = link.sections
    b, a = section.stage.b, section.stage.a
    if others or type(section.structure) is not plain_structure() or min(len(b), len(a)) < 2:
        return [link]
    zeros = section_of(f"{section.name}_zeros", Stage(b))
    poles = replace(section_of(section.name, Stage(ONE, a)), look_ahead=section.look_ahead)
    return [Link(((zeros,),)), Link(((poles,),))]


def _joint(first: Section, second: Section) -> Link:
    taps = from_flint(multiply_out([first.stage, second.stage])[0])
    mirrored = taps in (taps[::-1], tuple(-tap for tap in taps[::-1]))
    shape = (Mirrored if mirrored else plain_structure())(len(taps) - 1, 0)
    name = f"{first.name.removesuffix('_zeros')}_and_{second.name}"
    return Link(((Section.of(name, shape, Stage(taps)),),))


def _joined(links: Sequence[Link]) -> Iterator[list[Link]]:
    """With two short FIR filters multiplied out, and first. Taps may cancel, and the input's
    short word fits a DSP block."""
    short = (own for own in links if _growth(own) < math.inf and len(own.stages[0].b) in (2, 3))
    joints = {pair: _joint(*(own.sections[0] for own in pair)) for pair in combinations(short, 2)}
    for pair in sorted(joints, key=lambda pair: _digits(joints[pair]))[:_JOINTS]:
        rest = [link for link in links if link not in pair]
        yield [joints[pair], *rest]
        yield [joints[pair], *sorted(rest, key=_growth)]


def _leaps(links: Sequence[Link]) -> list[list[Link]]:
    """The best orders that moves lead to: from this one, and from all zeros first or last."""
    widths, present = _Widths.of(links), tuple(range(len(links)))
    zeros_first = tuple(sorted(present, key=widths.growth.__getitem__))
    found = dict.fromkeys(map(widths.descended, (present, zeros_first, zeros_first[::-1])))
    return [[links[k] for k in order] for order in sorted(found, key=widths.total)]


def other_orders(links: Sequence[Link]) -> Iterator[list[Link]]:
    """Orders that may be better than this one, the likeliest first. Zeros may leave their poles."""
    first, whole, last = _ends(links)
    links = [part for link in whole for part in _taken_apart(link)]
    # A shift by itself costs nothing, wherever it is.
    first += [link for link in links if _growth(link) == 0]
    links = [link for link in links if link not in first]
    if len(links) < 2:
        return
    moves = ([links[k] for k in own] for own in _Widths.of(links).moves(tuple(range(len(links)))))
    for order in chain(_leaps(links), _joined(links), moves):
        yield [*first, *order, *last]
