"""A sized graph as operations on integer words, for the models to run."""

from collections.abc import Sequence
from dataclasses import dataclass

from hdlfilt.graph.dyadic import odd_part, power
from hdlfilt.graph.graph import Graph, Node, Part, Term
from hdlfilt.graph.rounding import field_lsb, part_lsb


@dataclass(frozen=True)
class Product:
    """`sign * ((field * factor) >> shift)`; a negative `shift` goes left.

    The field is the source's word without its lowest `drop` bits, cut to `bits` unsigned bits if
    that is given. `delay` counts the source's own values. Where that has a period, the product is 0
    but at the samples that lie `phase` behind one of them.
    """

    source: int
    delay: int
    drop: int
    bits: int | None
    factor: int
    shift: int
    sign: int
    phase: int = 0


@dataclass(frozen=True)
class Step:
    """`(offset + sum(products)) >> shift`, in a word of `width` bits."""

    name: str
    products: tuple[Product, ...]
    offset: int
    shift: int
    width: int
    saturate: bool
    #: How many past words are kept.
    depth: int
    #: Where the clamp is to the output's limits: how many more bits the word has below them.
    rail: int | None = None
    period: int = 1
    wrap: bool = False
    #: As the node's.
    active: tuple[bool, ...] = ()


def _product(graph: Graph, node: Node, term: Term, part: Part) -> Product:
    source, period = graph[term.source].format, graph[term.source].period
    low, sign = field_lsb(part, source), 1 if part.gain > 0 else -1
    return Product(
        source=graph.index[term.source],
        delay=-(-term.delay // period),
        drop=low - source.lsb,
        bits=None if part.high is None else part.high - low,
        factor=odd_part(part.gain) * (sign if part.word is not None else 1),
        shift=node.grid - part_lsb(part, source),
        sign=sign if part.word is None else 1,
        phase=term.delay % period,
    )


def steps(graph: Graph) -> tuple[Step, ...]:
    """One step for each node. The first, the input's, has no products."""
    return tuple(
        Step(
            name=node.name,
            products=tuple(_product(graph, node, t, p) for t in node.terms for p in t.parts),
            offset=int(node.offset / power(node.grid)),
            shift=node.format.lsb - node.grid,
            width=node.format.width,
            saturate=node.saturate,
            depth=-(-graph.depths[node.name] // node.period),
            period=node.period,
            wrap=node.wrap,
            active=node.active,
            rail=graph.output.format.lsb - node.format.lsb
            if node.rail or (node is graph.output and node.saturate)
            else None,
        )
        for node in graph.nodes
    )


def cycle_of(program: Sequence[Step]) -> int:
    """After so many samples at the higher rate, the same sums are due again."""
    return max(program[0].period, program[-1].period, *(len(step.active) for step in program))


def work(program: Sequence[Step]) -> float:
    """About how many partial products a sample at the higher rate takes."""
    return sum((len(step.products) + 2) / step.period for step in program)
