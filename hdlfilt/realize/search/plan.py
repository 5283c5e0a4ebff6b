"""What the search compares: plans, and where they come from."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Protocol

from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import Norms
from hdlfilt.realize.backend import Backend, Datapath
from hdlfilt.realize.realization import Realization
from hdlfilt.realize.wordlength.sizing import Sizing

#: Estimates, to compare plans by; or certified norms, to build on.
NormsOf = Callable[[Graph], Norms]


class Plan(Hashable, Protocol):
    """Structures and coefficients, before any word has a length."""

    @property
    def structures(self) -> tuple[str, ...]:
        """Of each section that has a loop."""

    @property
    def margin(self) -> float:
        """From the slowest pole to the unit circle. Proofs take longer, the less it is."""

    def sizing(self, norms_of: NormsOf) -> Sizing: ...

    def settled(self) -> "Plan":
        """With coefficients that are proven to keep to their share of the error."""

    def realized(self, datapath: Datapath) -> Realization:
        """With the proof. Raises TooSmall where `wider` could help."""

    def wider(self) -> "Plan": ...

    def reordered(self) -> Iterable["Plan"]:
        """With the cascade in other orders, the likeliest to be cheaper first."""


class Source(Protocol):
    """A family of plans for one design."""

    #: About how many products the filter has.
    terms: int
    #: Whether the plans of one list differ only outside their loops.
    same_loops: bool = False

    @property
    def fewest_terms(self) -> int:
        """The same for the form that has fewest."""
        return self.terms

    @property
    def quick_proofs(self) -> bool:
        """Whether proving a plan takes about as long as building it, so that none is estimated."""
        return False

    def rivals(self) -> Sequence["Rival"]:
        """Other sources that seldom win. They are tried briefly, on the leading back ends."""
        return ()

    def plans(self, backend: Backend, look_ahead: int) -> Iterator[Sequence[Plan]]:
        """Lists, each of one choice of structures and the likely cheapest first."""

    def is_cramped(self, backend: Backend, look_ahead: int) -> bool:
        """Whether the loops leave so little time that more look-ahead may be cheaper."""


#: Another source for the same design, given the effort that it may spend.
Rival = Callable[[float], Source]
