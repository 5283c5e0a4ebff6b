"""What is proven of a sized graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hdlfilt.graph.bounds import OutputError
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import certified_distance
from hdlfilt.graph.stage import Stage

#: The coefficients' bound may be loose by this part of the room for errors.
_SLACK = 0.004


def coefficient_error(graph: Graph, reference: Sequence[Stage], spare: float = 1.0) -> float:
    """A proven bound, in output LSBs, on what the graph's constants add to the error.

    It is tight to a small part of `spare` LSBs.
    """
    lsb = 2.0 ** (graph.output.format.lsb - graph.input.format.msb)
    return certified_distance(graph, reference, slack=_SLACK * lsb * spare) / lsb


@dataclass(frozen=True)
class Proof:
    #: Against the realized filter, and the realized filter against the reference. In output LSBs.
    rounding: OutputError
    coefficients: float

    @property
    def bound(self) -> float:
        """Rounded up to four decimals, or seven where little lies between it and 0.5."""
        total = self.rounding.bound + self.coefficients
        scale = 1e7 if 0.5 < total < 0.55 else 1e4
        return math.ceil(total * scale) / scale
