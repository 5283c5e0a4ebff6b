"""The bit-exact model in Python's own integers: exact at any width, and needs no compiler."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import cycle, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdlfilt.graph.steps import Step, cycle_of

#: For each node its words, the latest first.
History = list[deque[int]]


class Controls(NamedTuple):
    """One value for each sample, or None where the core lacks the port."""

    #: The sample meets states that are all 0.
    clear: NDArray[np.int64] | None = None
    #: Output words that take the place of the output's range. Where they cross, `high` wins.
    low: NDArray[np.int64] | None = None
    high: NDArray[np.int64] | None = None


class Answer(NamedTuple):
    output: NDArray[np.int64]
    #: With limits, for each sample: whether the output's clamp changed it.
    railed: NDArray[np.int64]
    #: Whether any clamp changed any word.
    clipped: bool


def cleared(program: Sequence[Step]) -> History:
    return [deque([0] * (step.depth + 1), maxlen=step.depth + 1) for step in program]


def trace(
    program: Sequence[Step], history: History, samples: Iterable[int], wrap: bool = False
) -> Iterator[tuple[list[int], bool]]:
    """For each input word: every node's word, and whether one was clamped or wrapped.

    Without `wrap`, words that are not clamped grow as they need, so a width that is too small
    shows as a difference from the hardware.
    """
    rows = _trace(program, history, samples, Controls(), wrap)
    return ((words, clipped) for words, clipped, _ in rows)


def run(
    program: Sequence[Step],
    history: History,
    samples: NDArray[np.int64],
    controls: Controls,
    start: int = 0,
) -> Answer:
    """`history` moves on. Samples in and out are at the higher rate, from number `start` on.

    Of those at the slower end, only one in a period means anything.
    """
    rows = _trace(program, history, samples.tolist(), controls, wrap=False, start=start)
    table = np.array([(words[-1], *flags) for words, *flags in rows], np.int64).reshape(-1, 3)
    return Answer(table[:, 0], table[:, 2], bool(table[:, 1].any()))


def _plans(program: Sequence[Step], history: History, start: int) -> Iterator[tuple[Any, Any]]:
    """For each sample: the words that move on, and the sums to compute."""

    @cache
    def plan(phases: frozenset[tuple[int, int]], lane: int) -> tuple[Any, Any]:
        due = [pair for pair in zip(program, history, strict=True) if (pair[0].period, 0) in phases]
        sums = [
            (
                step,
                words,
                1 << (step.width - 1),
                [
                    (
                        history[p.source],
                        p.delay - (p.phase > 0),
                        p.drop,
                        -1 if p.bits is None else (1 << p.bits) - 1,
                        p.factor << max(-p.shift, 0),
                        max(p.shift, 0),
                        p.sign,
                    )
                    for p in step.products
                    if (program[p.source].period, p.phase) in phases
                ],
            )
            for step, words in due
            if step is not program[0] and (not step.active or step.active[lane])
        ]
        return [words for _, words in due], sums

    phases = {(program[p.source].period, p.phase) for step in program for p in step.products}
    phases |= {(step.period, 0) for step in program}
    lanes = max(len(step.active) for step in program) or 1
    return cycle(
        plan(frozenset((k, own) for k, own in phases if n % k == own), n % lanes)
        for n in range(start, start + cycle_of(program))
    )


def _trace(
    program: Sequence[Step],
    history: History,
    samples: Iterable[int],
    controls: Controls,
    wrap: bool,
    start: int = 0,
) -> Iterator[tuple[list[int], bool, bool]]:
    plans = _plans(program, history, start)
    top = 1 << program[-1].width - 1
    given = (
        repeat(idle) if own is None else own.tolist()
        for own, idle in zip(controls, (0, -top, top - 1), strict=True)
    )
    for sample, (moving, plan), clear, low, high in zip(samples, plans, *given, strict=False):
        for words in moving:
            if clear:
                words.extend([0] * len(words))
            words.appendleft(0)
        if moving and moving[0] is history[0]:
            history[0][0] = sample
        clipped = railed = False
        for step, words, limit, products in plan:
            total = step.offset
            for source, delay, drop, mask, factor, shift, sign in products:
                total += sign * ((source[delay] >> drop & mask) * factor >> shift)
            total >>= step.shift
            if step.rail is not None:
                kept = min(max(total, low << step.rail), high << step.rail)
                railed = kept != total
                total, clipped = kept, clipped or railed
            elif step.saturate and not -limit <= total < limit:
                total, clipped = (-limit if total < 0 else limit - 1), True
            elif step.wrap:
                total = (total + limit) % (2 * limit) - limit
            elif wrap and not -limit <= total < limit:
                total, clipped = (total + limit) % (2 * limit) - limit, True
            words[0] = total
        yield [words[0] for words in history], clipped, railed
