"""The manifest's graph, as the prover reads it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hdlfilt.core.manifest import Manifest
from hdlfilt.core.register_map import coefficient_map
from hdlfilt.graph.graph import Graph, Part, Term
from hdlfilt.graph.series import at_stride
from hdlfilt.graph.steps import Step, steps
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.verify.prover.segments import Segment
from hdlfilt.verify.prover.terms import NotProven, Number

#: Behind a node's name, that of a wire which carries it a few bits at a time.
DIGIT = "_digit"


@dataclass(frozen=True)
class Recurrence:
    """A node that reads only the past stands here for the value that it will have as many samples
    later as that allows, since hardware may work it out so soon. No output changes by that."""

    steps: tuple[Step, ...]
    #: For each product of each step: the run-time word that multiplies it, or 1.
    words: tuple[tuple[Number, ...], ...]
    #: The range that each step's sum is trusted to stay in, or None.
    ranges: tuple[tuple[int, int] | None, ...]
    #: For each node and each age of a repeating pattern: whether it can be other than 0.
    phases: tuple[tuple[bool, ...], ...]
    #: Samples in a frame, and how many of the first frame's lie before the reset.
    lanes: int
    lead: int
    #: The least and the greatest input sample, and whether there are none between.
    samples: tuple[int, int]
    pdm: bool
    output_bits: int
    #: The nodes that pass a wire digit by digit, with that wire's name.
    serial: Mapping[int, str]
    #: Whether the input is a setpoint less a sample, and whether each beat brings its limits.
    setpoint: bool
    limits: bool

    def is_due(self, node: int, age: int) -> bool:
        return self.phases[node][age % len(self.phases[node])]

    def rails(self, node: int) -> tuple[int, int] | None:
        """Of its clamp, where it has one. The limits on the ports lie within them."""
        step = self.steps[node]
        if step.rail is not None:
            top = 1 << self.output_bits - 1
            return -top << step.rail, top - 1 << step.rail
        return (-1 << step.width - 1, (1 << step.width - 1) - 1) if step.saturate else None

    def is_limited(self, node: int) -> bool:
        """Whether it is clamped to the limits on the ports."""
        return self.limits and self.steps[node].rail is not None

    def span(self, node: int) -> tuple[int, int]:
        """Of the node's word."""
        if not node:
            least, greatest = (-1, 1) if self.pdm else self.samples
            return (least - greatest, greatest - least) if self.setpoint else (least, greatest)
        proven, rails = None if self.is_limited(node) else self.ranges[node], self.rails(node)
        if proven and rails:
            return max(proven[0], rails[0]), min(proven[1], rails[1])
        return proven or rails or (0, 0)

    @cached_property
    def loops(self) -> dict[int, int]:
        """Enough nodes to cut every loop, each with the delay of its shortest. A sum with several
        readers is preferred: hardware has no reason to keep any other on a wire of its own."""
        readers = [p.source for step in self.steps for p in step.products]

        def merit(k: int) -> tuple[bool, bool, bool]:
            # What only collects the lanes' own sums has the same value as they, on the same wire.
            step = self.steps[k]
            return bool(step.active), readers.count(k) > 1, len(step.products) > 1

        loops, left = {}, set(range(len(self.steps)))
        for k in sorted(left, key=merit, reverse=True):
            distances = _distances(self.steps, k, left)
            delay = min(
                (distances[p.source] + p.delay for p in self.steps[k].products), default=math.inf
            )
            if delay < math.inf:
                loops[k] = int(delay)
                left.remove(k)
        return loops

    @cached_property
    def reach(self) -> int:
        """The oldest sample that any node needs, if only the input and the loops keep a past."""
        known: dict[int, int] = {}

        def own(k: int) -> int:
            if k not in known:
                sources = ((p.delay, p.source) for p in self.steps[k].products)
                known[k] = max(
                    (d + (0 if s in self.loops else own(s)) for d, s in sources), default=0
                )
            return known[k]

        return max(map(own, range(len(self.steps))))

    @cached_property
    def closings(self) -> dict[int, float]:
        """For each loop, the samples after a reset until it counts as feeding back. Integrators
        wait for a second sample among the stuffed zeros: multiples of the first look alike."""
        onsets, closings = _distances(self.steps, 0, set(range(len(self.steps)))), {}
        for k, delay in self.loops.items():
            adds = all(p.factor == 1 and p.shift <= 0 for p in self.steps[k].products)
            closings[k] = onsets[k] + max(delay, len(self.phases[0]) * adds)
        return closings


def _distances(program: Sequence[Step], start: int, through: set[int]) -> list[float]:
    """The least delay from `start` to each node (Bellman and Ford)."""
    distances = [0 if k == start else math.inf for k in range(len(program))]
    while True:
        before = list(distances)
        for k in sorted(through):
            ways = (distances[p.source] + p.delay for p in program[k].products)
            distances[k] = min([distances[k], *ways])
        if distances == before:
            return distances


def _ahead(program: Sequence[Step], bound: Sequence[bool]) -> list[int]:
    """By how much each step can be retimed. One that is `bound` stays with its own beat."""
    leads = [0 if own else sum(step.depth for step in program) for own in bound]
    while True:
        before = list(leads)
        for k, step in enumerate(program):
            leads[k] = min([leads[k], *(leads[p.source] + p.delay for p in step.products)])
        if leads == before:
            return leads


def _by_words(graph: Graph, coefficients: CoefficientMap) -> Graph:
    """With a part for each word, and 1 in each word."""

    def split(term: Term) -> Term:
        words = range(len(coefficients.by_name[term.slot].words) if term.slot else 0)
        return replace(term, split=term.split or tuple(Part(term.gain, word=k) for k in words))

    ones = [1] * coefficients.size
    nodes = coefficients.load(graph, ones).nodes
    whole = graph.with_nodes(replace(node, terms=tuple(map(split, node.terms))) for node in nodes)
    return coefficients.load(whole, ones)


def _at_one_rate(graph: Graph, stride: int) -> Graph:
    """With all nodes at every `stride`-th sample. Delays that this does not divide lose sense."""
    return graph.with_nodes(replace(node, period=1) for node in at_stride(graph, stride).nodes)


def _check_periods(graph: Graph, manifest: Manifest) -> None:
    """A decimator's nodes are taken to have a value at every sample. That changes no output, as
    long as none is read between two of its own values."""
    for node in graph.nodes if manifest.io.interpolate == 1 else ():
        if any(
            math.gcd(node.period, term.delay) % graph[term.source].period for term in node.terms
        ):
            raise NotProven(f"the node {node.name} reads another between two of its values")


def recurrence_of(manifest: Manifest, segment: Segment, words: Sequence[Number]) -> Recurrence:
    """Of the segment's nodes. `words` are those of the run-time coefficients, or variables."""
    io, storage, graph = manifest.io, manifest.registers or manifest.rom, manifest.graph
    coefficients = coefficient_map(storage) if storage else None
    graph = _by_words(graph, coefficients) if coefficients else graph
    _check_periods(graph, manifest)
    first, stride, limits = segment.source.node, segment.stride, "limits" in io.controls
    span = slice(first, segment.sink.node + 1)
    (source, *nodes), (entry, *rest) = graph.nodes[span], steps(_at_one_rate(graph, stride))[span]
    program, factors, bound = [replace(entry, products=())], [tuple[Number, ...]()], [True]
    for node, step in zip(nodes, rest, strict=True):
        own = [
            words[coefficients.by_name[term.slot].words[part.word or 0]]
            if term.slot and coefficients
            else 1
            for term in node.terms
            for part in term.parts
        ]
        kept = [pair for pair in zip(step.products, own, strict=True) if pair[1] != 0]
        if any(not first <= p.source < span.stop for p, _ in kept):
            raise NotProven(f"the node {node.name} reads one outside its part")
        program.append(
            replace(step, products=tuple(replace(p, source=p.source - first) for p, _ in kept))
        )
        factors.append(tuple(word for _, word in kept))
        # These are not 0 while their sources are, or depend on what their own beat brings.
        ported = node is nodes[-1] or (limits and step.rail is not None)
        bound.append(ported or bool(step.offset) or any(term.slot for term in node.terms))
    leads = _ahead(program, bound)
    periods = [n.period // stride if io.interpolate > 1 else 1 for n in (source, *nodes)]
    patterns = [
        node.active or tuple(not sample for sample in range(period))
        for node, period in zip((source, *nodes), periods, strict=True)
    ]
    top, clamped = 1 << io.input_bits - 1, source.saturate or source.wrap
    return Recurrence(
        steps=tuple(_retimed(step, lead, leads) for step, lead in zip(program, leads, strict=True)),
        words=tuple(factors),
        ranges=tuple(
            n.range or (None if n.saturate else n.format.limits) for n in (source, *nodes)
        ),
        phases=tuple(map(_by_age, patterns, leads)),
        lanes=segment.frame.length // stride,
        lead=segment.frame.lead // stride,
        samples=((not clamped and source.range) or source.format.limits)
        if first
        else (-top, top - 1),
        pdm=io.input_format == "pdm" and not first,
        output_bits=graph.output.format.width,
        serial=_serial(program, segment),
        setpoint="setpoint" in io.controls,
        limits=limits,
    )


def _by_age(pattern: Sequence[bool], lead: int) -> tuple[bool, ...]:
    """A frame ends with the last sample of every pattern."""
    return tuple(pattern[(lead - 1 - age) % len(pattern)] for age in range(len(pattern)))


def _serial(program: Sequence[Step], segment: Segment) -> dict[int, str]:
    wires = {name.removeprefix(segment.prefix): name for name in segment.netlist.wires}
    names = (step.name + DIGIT for step in program)
    return {k: wires[name] for k, name in enumerate(names) if name in wires}


def _retimed(step: Step, lead: int, leads: Sequence[int]) -> Step:
    products = (replace(p, delay=p.delay + leads[p.source] - lead) for p in step.products)
    return replace(step, products=tuple(products))
