"""What the prover's searches share: their limits, and the way to a state."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hdlfilt.verify.prover.terms import NotProven
from hdlfilt.verify.prover.words import Word

#: More states than this in one search take a gigabyte.
_MOST_STATES = 300_000


@dataclass(frozen=True)
class Budget:
    #: Of this process's CPU time, so that a busy machine comes to the same verdict.
    seconds: float
    began: float = field(default_factory=time.process_time)

    def check(self, states: int) -> None:
        if states > _MOST_STATES:
            raise NotProven(f"the control logic has more than {_MOST_STATES:,} states")
        if time.process_time() > self.began + self.seconds:
            raise NotProven(f"the search had not ended after {self.seconds:g} s")


class Path:
    """The inputs of each clock from the start to a state."""

    __slots__ = ("before", "inputs", "length")

    def __init__(self, before: "Path | None" = None, inputs: Mapping[str, Word] | None = None):
        self.before, self.inputs = before, inputs or {}
        self.length: int = before.length + 1 if before else 0

    def clocks(self) -> list[Mapping[str, Word]]:
        found, own = [], self
        while own.before:
            found.append(own.inputs)
            own = own.before
        return found[::-1]


class Suspect(NotProven):
    """Something is in doubt at the end of `path`, which is where to look for a fault. `peaks` are
    the signs of full-scale inputs that may overflow a word."""

    def __init__(self, reason: str, path: Path, peaks: Sequence[Sequence[int]] = ()) -> None:
        super().__init__(reason)
        self.path, self.peaks = path, peaks
