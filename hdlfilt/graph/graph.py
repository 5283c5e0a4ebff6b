"""The signal-flow graph that every stage shares.

Values are real numbers, in units of the input's full scale, and constants are exact. A node is a
weighted sum of other nodes' present and past values, followed by a quantizer:

    value = floor_lsb(offset + sum over parts of sign(gain) * floor_grid(abs(gain) * bits))

`floor_k` rounds down to a multiple of `2**k`. A run-time word keeps its sign inside `floor_grid`.
A graph without formats is the linear filter alone.

Where the rate changes, the graph is at the higher one. A node with a `period` has a value at every
such sample from the first on, and counts as 0 in between.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from hdlfilt.spec.limits import MAX_DELAY

#: Far above any real width or weight.
_LARGEST_EXPONENT = 1 << 14


@dataclass(frozen=True)
class Part:
    """A partial product: `gain` times the source's bits from `2**low` to below `2**high`.

    Without `low` the field starts at the source's last bit. Without `high` it holds the sign,
    and is the only kind of field that can be negative.
    """

    gain: Fraction
    low: int | None = None
    high: int | None = None
    #: Made by a multiplier block, not by shifts and adders.
    dsp: bool = False
    #: Which word of the term's run-time coefficient `gain` stands for.
    word: int | None = None
    #: Too small to be worth a multiplier. It is left out of the sum, and counts as rounding.
    omitted: bool = False


@dataclass(frozen=True)
class Term:
    """`gain` times what `source` held `delay` samples ago."""

    source: str
    gain: Fraction
    delay: int = 0
    #: How the product is split for the hardware. The parts add up to it exactly.
    split: tuple[Part, ...] = ()
    #: The register that holds `gain`, where it can be written at run time.
    slot: str | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        """Those that are added."""
        parts = self.split or (Part(self.gain),)
        return tuple(part for part in parts if part.gain and not part.omitted)


@dataclass(frozen=True)
class Format:
    """A two's complement word of `width` bits, the last of which weighs `2**lsb`."""

    width: int
    lsb: int

    @property
    def msb(self) -> int:
        """The word holds values from `-2**msb` to below `2**msb`."""
        return self.lsb + self.width - 1

    @property
    def limits(self) -> tuple[int, int]:
        return -(1 << (self.width - 1)), (1 << (self.width - 1)) - 1


@dataclass(frozen=True)
class Node:
    name: str
    terms: tuple[Term, ...] = ()
    format: Format = Format(0, 0)
    #: Each partial product is rounded down to `2**grid`. At most `format.lsb`.
    grid: int = 0
    offset: Fraction = Fraction(0)
    #: Clamp to the format. Any other node is proven to fit it.
    saturate: bool = False
    #: The least and the greatest word that any input can cause, before a clamp, where proven.
    range: tuple[int, int] | None = None
    #: The clamp is to the output's least and greatest word, or to the limits on the core's ports.
    #: So it is for the output and for an integrator.
    rail: bool = False
    period: int = 1
    #: The word wraps around on purpose, as in a CIC decimator, whose combs take that out again.
    wrap: bool = False
    #: Rounds nothing, since an integrator behind it would keep every error.
    exact: bool = False
    #: For each lane of a beat, whether the node has a value there; it is 0 in the others. Without
    #: this it has one in all. The last lane alone, run at every sample, gives the same filter.
    active: tuple[bool, ...] = ()

    def is_active(self, sample: int) -> bool:
        return not self.active or self.active[sample % len(self.active)]


@dataclass(frozen=True)
class Graph:
    """Nodes in an order in which every term without delay reads an earlier node.

    The first `lanes` nodes are the inputs and the last `output_lanes` the outputs. Only an unfolded
    graph has more than one lane, and only the back ends see those.
    """

    nodes: tuple[Node, ...]
    lanes: int = 1
    output_lanes: int = 1

    @cached_property
    def index(self) -> dict[str, int]:
        return {node.name: position for position, node in enumerate(self.nodes)}

    @cached_property
    def depths(self) -> dict[str, int]:
        """For each node, the longest delay at which it is read."""
        depths = dict.fromkeys(self.index, 0)
        for node in self.nodes:
            for term in node.terms:
                depths[term.source] = max(depths[term.source], term.delay)
        return depths

    @cached_property
    def cycle(self) -> int:
        """The lanes of a beat, where those differ; and else 1."""
        return max(len(node.active) for node in self.nodes) or 1

    @property
    def input(self) -> Node:
        return self.nodes[0]

    @property
    def output(self) -> Node:
        return self.nodes[-1]

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self.nodes[: self.lanes]

    @property
    def inner(self) -> tuple[Node, ...]:
        return self.nodes[self.lanes : -self.output_lanes]

    @property
    def outputs(self) -> tuple[Node, ...]:
        return self.nodes[-self.output_lanes :]

    @property
    def input_range(self) -> tuple[float, float]:
        """The least and the greatest value of an input sample."""
        least, greatest = self.input.range or self.input.format.limits
        return least * 2.0**self.input.format.lsb, greatest * 2.0**self.input.format.lsb

    def check(self) -> None:
        """Raise ValueError unless a model can run this graph. For graphs read from files."""
        if (
            len(self.index) != len(self.nodes)
            or len(self.nodes) < 2
            or self.lanes * self.output_lanes != 1
        ):
            raise ValueError("it needs an input, an output and names that differ")
        for position, node in enumerate(self.nodes):
            exponents = [node.format.lsb, node.grid, node.format.width]
            values = [node.offset]
            for term in node.terms:
                source = self.index.get(term.source)
                if source is None or not (source >= position) <= term.delay <= MAX_DELAY:
                    raise ValueError(f"{node.name} reads {term.source!r} before it exists")
                exponents += [k or 0 for part in term.parts for k in (part.low, part.high)]
                values += [part.gain for part in term.parts]
            if not (
                node.name.isidentifier()
                and node.name.isascii()
                and node.format.width > 0
                and node.period > 0
                and len(node.active) in (0, self.cycle * (0 < position < len(self.nodes) - 1))
                and (not node.active or 0 < sum(node.active) < self.cycle)
                and node.grid <= node.format.lsb
                and (not node.rail or node.format.lsb <= self.output.format.lsb)
                and max(map(abs, exponents)) <= _LARGEST_EXPONENT
                and all(value.denominator.bit_count() == 1 for value in values)
                and (node.offset / Fraction(2) ** node.grid).denominator == 1
            ):
                raise ValueError(f"the node {node.name!r} has an impossible name or format")

    def __getitem__(self, name: str) -> Node:
        return self.nodes[self.index[name]]

    def with_nodes(self, nodes: Iterable[Node]) -> "Graph":
        return replace(self, nodes=tuple(nodes))
