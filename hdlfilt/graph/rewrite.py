"""Rewrites of a sized graph for its hardware. They change no value."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction

from hdlfilt.graph.dyadic import msb_of
from hdlfilt.graph.graph import Format, Graph, Node, Term


def interleave(graph: Graph, channels: int) -> Graph:
    """Filter each of `channels` interleaved streams on its own (C-slowing)."""
    return graph.with_nodes(
        replace(node, terms=tuple(replace(t, delay=t.delay * channels) for t in node.terms))
        for node in graph.nodes
    )


def unfold(graph: Graph, lanes: int) -> Graph:
    """Take consecutive samples at once, lane 0 being the earliest (Parhi's unfolding).

    A beat holds `lanes` samples, or one period of the slower end if that is more. What is always 0
    or never reaches an output is left out, which gives the polyphase form. Lanes that are gathered
    for one output end with the sample that it answers.
    """
    x, y = graph.input, graph.output
    size = max(lanes, x.period, y.period)
    if size == 1:
        return graph
    first = 1 - size if lanes == 1 and y.period > 1 else 0

    def copy(node: Node, lane: int) -> Node:
        terms = (
            replace(
                term,
                source=f"{term.source}_lane{(lane - term.delay) % size}",
                delay=-((lane - term.delay) // size),
            )
            for term in node.terms
            if node.is_active(lane)
        )
        name = f"{node.name}_lane{lane}"
        return replace(node, name=name, terms=tuple(terms), period=1, active=())

    inputs, outputs = (
        [copy(end, lane) for lane in range(size) if (first + lane) % end.period == 0]
        for end in (x, y)
    )
    inner = [copy(node, lane) for lane in range(size) for node in graph.inner]
    return _live(Graph((*inputs, *inner, *outputs), len(inputs), len(outputs)))


def time_invariant(graph: Graph) -> Graph:
    """Where lanes differ, the last one's sums at every sample. That is the same linear filter."""
    kept = {node.name for node in graph.nodes if node.is_active(-1)}
    return graph.with_nodes(
        replace(node, terms=tuple(term for term in node.terms if term.source in kept), active=())
        for node in graph.nodes
        if node.name in kept
    )


def _live(graph: Graph) -> Graph:
    """Only the inner nodes that lie between an input and an output."""
    readers: dict[str, list[str]] = {}
    for node in graph.nodes:
        for term in node.terms:
            readers.setdefault(term.source, []).append(node.name)
    driven = _reach(graph.inputs, lambda name: readers.get(name, ()))
    read = _reach(graph.outputs, lambda name: driven & {t.source for t in graph[name].terms})
    kept = (*graph.inputs, *(node for node in graph.inner if node.name in read), *graph.outputs)
    return graph.with_nodes(
        replace(node, terms=tuple(term for term in node.terms if term.source in driven))
        for node in kept
    )


def _reach(start: Iterable[Node], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
    pending = [node.name for node in start]
    found = set(pending)
    while pending:
        fresh = set(neighbours(pending.pop())) - found
        found |= fresh
        pending += fresh
    return found


def transpose_feedback(graph: Graph) -> Graph:
    """Where a node reads itself only after several delays, put those behind the feedback's sum."""

    def split(node: Node) -> list[Node]:
        own = [term for term in node.terms if term.source == node.name and not term.slot]
        delay = min((term.delay for term in own), default=0)
        if delay < 2:
            return [node]
        # Each part may reach its gain times the node's range, and lose a step to rounding.
        reach = sum((abs(part.gain) + 1 for term in own for part in term.parts), Fraction(1))
        word = Format(node.format.msb + msb_of(reach) + 2 - node.grid, node.grid)
        terms = tuple(replace(term, delay=term.delay - delay) for term in own)
        feedback = Node(f"{node.name}_feedback", terms, word, node.grid)
        others = (term for term in node.terms if term not in own)
        return [replace(node, terms=(*others, Term(feedback.name, Fraction(1), delay))), feedback]

    return graph.with_nodes(part for node in graph.nodes for part in split(node))
