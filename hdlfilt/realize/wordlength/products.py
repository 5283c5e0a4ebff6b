"""Constants as signed digits and shared multiples, and the limits on the use of DSP blocks."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

from hdlfilt.graph.dyadic import lsb_of, odd_part, signed_digits
from hdlfilt.graph.graph import Graph, Node, Part, Term


@dataclass(frozen=True)
class Multipliers:
    """How products may be built."""

    #: Operand widths of a DSP block, the wider first.
    bits: tuple[int, int] = (18, 18)
    #: What a block is worth in LUTs, or None if none may be used.
    price: float | None = None
    #: Whether blocks may also sit in loops.
    in_loops: bool = True
    #: Cells of an adder beyond its bits. They decide between a block and a few short adders.
    adder_cells: float = 2
    #: The most blocks that may be used, given their price.
    most: Callable[[float], float] = lambda _: math.inf


def expand_digits(graph: Graph, share: bool, sized: Graph | None = None) -> Graph:
    """Split every constant into signed digits.

    With `share`, a pattern of digits that multiplies one signal more than once becomes a single
    part, so that the back end builds it once. A product that `sized` has on a block shares none.
    """
    readers: dict[str, list[tuple[str, int]]] = {}
    gains, splits = {}, {}
    for node in graph.nodes:
        for k, term in enumerate(node.terms):
            gains[node.name, k] = gain = sum((part.gain for part in term.parts), Fraction())
            splits[node.name, k] = list(signed_digits(gain))
            on_block = sized and any(part.dsp for part in sized[node.name].terms[k].parts)
            # A sum that is built in one lane reads another lane with each delay.
            if share and gain and not (term.slot or on_block or sum(node.active) == 1):
                readers.setdefault(term.source, []).append((node.name, k))
    for places in readers.values():
        splits |= zip(places, _share([gains[place] for place in places]), strict=True)

    def expanded(name: str, k: int, term: Term) -> Term:
        omitted = (part for part in term.split if part.omitted)
        return term if term.slot else replace(term, split=(*map(Part, splits[name, k]), *omitted))

    return graph.with_nodes(
        replace(node, terms=tuple(expanded(node.name, *own) for own in enumerate(node.terms)))
        for node in graph.nodes
    )


def _share(gains: list[Fraction]) -> list[list[Fraction]]:
    """Whole constants that repeat, then the commonest pairs of digits (Hartley's method)."""
    repeats = Counter(odd_part(gain) for gain in gains)
    done = [[gain] if repeats[odd_part(gain)] > 1 else [] for gain in gains]
    loose = [[] if own else list(signed_digits(g)) for g, own in zip(gains, done, strict=True)]
    built = {multiple for multiple, count in repeats.items() if count > 1}
    while True:
        pairs = [(row, pair) for row, own in enumerate(loose) for pair in combinations(own, 2)]
        found: dict[int, list[tuple[int, tuple[Fraction, Fraction]]]] = {}
        for row, pair in pairs:
            uses = found.setdefault(odd_part(pair[0] + pair[1]), [])
            # Digits far apart make a wide adder, which saves nothing.
            near = lsb_of(pair[1]) - lsb_of(pair[0]) <= 7
            if near and not any(r == row and set(p) & set(pair) for r, p in uses):
                uses.append((row, pair))
        savings = {m: len(uses) - (m not in built) for m, uses in found.items()}
        multiple = max(savings, key=lambda m: (savings[m], -m), default=None)
        if multiple is None or savings[multiple] < 1:
            return [own + rest for own, rest in zip(done, loose, strict=True)]
        for row, pair in found[multiple]:
            loose[row] = [digit for digit in loose[row] if digit not in pair]
            done[row].append(pair[0] + pair[1])


def count_blocks(nodes: Iterable[Node]) -> int:
    """Products of one field by constants that differ only in sign and scale share a block."""
    parts = ((t.source, part) for node in nodes for t in node.terms for part in t.parts)
    return len({(source, p.low, p.high, odd_part(p.gain)) for source, p in parts if p.dsp})


def has_lone_multiple(graph: Graph) -> bool:
    """Whether a product was priced as sharing digits with one that then went to a block."""
    terms = (term for node in graph.nodes for term in node.terms)
    uses = Counter((t.source, odd_part(p.gain)) for t in terms for p in t.parts if not p.dsp)
    return any(count == 1 < multiple for (_, multiple), count in uses.items())
