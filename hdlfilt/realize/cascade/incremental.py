"""Incremental block processing (after Parhi and Messerschmitt): look-ahead in two lanes only.

For `w[n] = u[n] + a1 w[n-1] + a2 w[n-2]` with the impulse response `h`, and any D from 1 on,

    w[n] = h[0] u[n] + ... + h[D-1] u[n-D+1] + h[D] w[n-D] + a2 h[D-1] w[n-D-1].

The first two lanes take their values so from the first two of an earlier beat, and only they form
a loop. The other lanes run the plain recursion on from them. The constants here are exact, so
the filter stays the same: the digits that sizing leaves out count as rounding.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from hdlfilt.graph.dyadic import round_to
from hdlfilt.graph.graph import Graph, Node, Part, Term
from hdlfilt.realize.structures.base import plus

#: No digit of a constant is worth building so many bits below the output's width.
_SPARE_BITS = 20


def _products(bits: int, products: Iterable[tuple[str, Fraction, int]]) -> tuple[Term, ...]:
    def term(source: str, gain: Fraction, delay: int) -> Term:
        short = round_to(gain, -bits)
        parts = Part(short), Part(gain - short, omitted=True)
        return Term(source, gain, delay, tuple(part for part in parts if part.gain))

    return tuple(term(*product) for product in products if product[1])


def _section(node: Node, lanes: int, beats: int, bits: int) -> list[Node]:
    """Of a node that reads itself one and two samples ago. Its loop gets `beats` beats."""
    name = node.name
    feedback = {term.delay: term.gain for term in node.terms if term.source == name}
    inputs = tuple(term for term in node.terms if term.source != name)
    order, a1, a2 = max(feedback), feedback.get(1, Fraction(0)), feedback.get(2, Fraction(0))
    h = [Fraction(1), a1]
    while len(h) <= beats * lanes:
        h.append(a1 * h[-1] + a2 * h[-2])

    def earlier(kind: str, lane: int, count: int) -> list[tuple[str, Fraction, int]]:
        """What the first lanes of the beat `count` before bring to this one."""
        delay = count * lanes + lane + 1 - order
        last = (f"{name}_{kind}{order - 1}", h[delay], delay)
        return [last, (f"{name}_{kind}0", a2 * h[delay - 1], delay + 1)]

    u, drives, heads = Node(f"{name}_input", inputs), [], []
    for lane in range(order):
        only = tuple(own == lane for own in range(lanes))
        taps = ((u.name, h[k], k) for k in range(lanes + lane + 1 - order))
        drives.append(Node(f"{name}_drive{lane}", _products(bits, taps), active=only))
        past = [own for count in range(1, beats) for own in earlier("drive", lane, count)]
        terms = (plus(drives[-1].name), *_products(bits, [*past, *earlier("head", lane, beats)]))
        heads.append(Node(f"{name}_head{lane}", terms, active=only))
    recursion = (plus(u.name), *(term for term in node.terms if term.source == name))
    rest = Node(f"{name}_rest", recursion, active=tuple(own >= order for own in range(lanes)))
    whole = replace(node, terms=tuple(plus(own.name) for own in (*heads, rest)))
    return [u, *drives, *heads, rest, whole]


def incremental(graph: Graph, lanes: int, beats: int) -> Graph:
    """For a cascade in direct form I, and more than two lanes."""
    bits = graph.output.format.width + _SPARE_BITS

    def built(node: Node) -> list[Node]:
        loops = any(term.source == node.name for term in node.terms)
        return _section(node, lanes, beats, bits) if loops else [node]

    return graph.with_nodes(part for node in graph.nodes for part in built(node))
