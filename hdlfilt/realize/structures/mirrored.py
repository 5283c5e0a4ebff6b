"""An FIR filter with mirrored taps: the two samples of a pair are added before their product.

Those adders are as narrow as the input. No spec names this structure.
"""

from dataclasses import dataclass

from hdlfilt.graph.graph import Node
from hdlfilt.realize.structures.base import Constants, plus, times
from hdlfilt.realize.structures.df1 import DirectForm1


@dataclass(frozen=True)
class Mirrored(DirectForm1):
    name = "mirrored taps"

    def nodes(self, y: str, x: str, c: Constants) -> list[Node]:
        pairs, terms = [], []
        for k in range(self.zeros // 2 + 1):
            tap, twin = c[f"b{k}"], c[f"b{self.zeros - k}"]
            if 2 * k < self.zeros and tap:
                other = plus(x, self.zeros - 2 * k, int(twin / tap))
                pairs.append(Node(f"{y}_pair{k}", (plus(x), other)))
                terms.append(times(c, f"b{k}", pairs[-1].name, k))
            else:
                terms.append(times(c, f"b{k}", x, k))
        return [*pairs, Node(y, tuple(terms))]
