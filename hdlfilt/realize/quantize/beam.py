"""The search for cheap constants inside a mask or a tolerance.

A beam search fixes one constant at a time to a number with few signed digits. After each choice
the constants that are still free are fitted again (Lawson's minimax iteration), so they make up
for it. Partial solutions are ranked by their cost so far, and by the slack that they have left.
The best results then have half of their constants freed and searched again, several times.
"""

import random
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from hdlfilt.realize.cascade.section import Section, unknowns_of, with_values
from hdlfilt.realize.quantize.objective import Array, Goal, Objective

_MOST_DIGITS = 12
#: A digit limit that never binds.
UNLIMITED = 99
#: The digits that each free constant needs more when the slack is halved.
_DIGITS_PER_OCTAVE = 0.3
#: How many children are fitted for each place in the beam.
_BROOD = 3
#: Damps the fits, or nearly equivalent constants would run far apart to gain a little.
_RIDGE = 1e-3
#: Trials that miss the goal by more than this factor are dropped.
_HOPELESS = 2.0
#: How often half of the constants are freed and searched again.
_RESEARCHES = 10
#: Grid points for each pole: while searching, and to confirm a result.
_COARSE, _FINE = 16, 96
#: Rounds of Lawson's iteration: for a design that misses its goal by far, for one that meets it,
#: for a child, and after freeing constants.
_FAR_FITS, _FIRST_FITS, _CHILD_FITS, _RELEASE_FITS = 60, 24, 2, 4
#: No frequency's weight falls below this share of an even one, or it could never come back.
_LEAST_WEIGHT = 0.02
#: A trial that misses by this much still has slack, since later fits usually win that back.
_MENDABLE = 1.03
#: With less slack than this, a miss costs as if it took `_MISS_OCTAVES` octaves for each unit.
_LEAST_SLACK, _MISS_OCTAVES = 0.04, 12
#: Finished trials whose worst error is above this are ranked as if they missed.
_CLOSE = 0.95
#: How much more slack counts where nothing has met the goal yet.
_CAUTIOUS = 2.5
#: A search again starts from this share of the beam's width.
_ROOT_SHARE = 6


@dataclass(frozen=True)
class Pricing:
    #: No constant costs more than this many adders: a multiplier block takes over.
    ceiling: float
    digit_on_block: float
    #: For each unknown, the most digits with which its loop closes in time.
    digit_limits: tuple[int, ...]


@dataclass(frozen=True)
class _Trials:
    """One row for each trial."""

    values: Array
    #: What each unknown costs, 0 while it is free.
    costs: Array
    #: Lawson's weights on the frequencies.
    weights: Array
    worst: Array

    def __getitem__(self, rows: NDArray[np.intp]) -> "_Trials":
        return _Trials(self.values[rows], self.costs[rows], self.weights[rows], self.worst[rows])


def _normal_matrix(slopes: Array, weights: Array) -> tuple[Array, Array]:
    weighted = slopes * weights[:, None]
    matrix = np.nan_to_num(weighted @ slopes.transpose(0, 2, 1), posinf=1e100, neginf=-1e100)
    diagonal = np.einsum("tii->ti", matrix)
    diagonal += _RIDGE * diagonal + 1e-30
    return matrix, weighted


def _neighbours(values: Array) -> tuple[Array, NDArray[np.int64]]:
    """For 0, 1, 2 ... digits, the nearest numbers below and above. Also their digit counts."""

    def down(gap: Array) -> Array:
        return np.where(gap > 0, np.ldexp(0.5, np.frexp(gap)[1]), 0)

    far = 4 * np.abs(values) + 1e-300
    low, high = np.where(values >= 0, 0, -down(far)), np.where(values < 0, 0, down(far))
    columns = [np.zeros_like(values)]
    for count in range(_MOST_DIGITS):
        below, above = down(values - low), down(high - values)
        if count == 0:
            low = np.where(values >= 0, below, -2 * down(-values))
            high = np.where(values >= 0, 2 * below, -down(-values))
        else:
            low, high = (
                np.maximum(low + below, high - 2 * above - 4 * far * (above == 0)),
                np.minimum(high - above, low + 2 * below + 4 * far * (below == 0)),
            )
        columns += [low, high]
    return np.stack(columns, axis=1), (np.arange(len(columns)) + 1) // 2


def _outlook(worst: Array, free: int, caution: float) -> Array:
    """What the free constants will cost, given the slack. It rises steeply where there is none."""
    slack = _MENDABLE - worst
    octaves = -np.log2(np.maximum(slack, _LEAST_SLACK))
    octaves += _MISS_OCTAVES * np.maximum(_LEAST_SLACK - slack, 0)
    return np.round(caution * _DIGITS_PER_OCTAVE * (free + _DIGITS_PER_OCTAVE) * octaves, 6)


class _Search:
    def __init__(self, sections: Sequence[Section], goal: Goal, pricing: Pricing) -> None:
        self.unknowns, self.pricing = unknowns_of(sections), pricing
        #: Above 1, slack counts for more against cost.
        self.caution = 1.0
        self.start = np.array([float(unknown.value) for unknown in self.unknowns])
        self.sections = with_values(sections, [Fraction(value) for value in self.start])
        self.coarse = Objective(self.sections, goal, _COARSE)
        self.fine = Objective(self.sections, goal, _FINE)

    def fit(self, trials: _Trials, free: list[int], rounds: int) -> _Trials:
        """Lower each trial's worst error by moving the free unknowns, and keep its best round."""
        values, weights = trials.values.copy(), trials.weights
        best, worst = values.copy(), np.full(len(values), np.inf)
        for round_ in range(rounds + 1):
            last = round_ == rounds or not free
            errors, slopes = self.coarse.linearize(values - self.start, [] if last else free)
            sizes = np.nan_to_num(self.coarse.emphasis(errors), nan=1e9, posinf=1e9)
            largest = sizes.max(axis=1)
            better = largest < worst
            best[better], worst[better] = values[better], largest[better]
            if last:
                break
            weights = weights * (sizes / (largest[:, None] + 1e-30) + 1e-3) ** 2
            weights = (
                weights / weights.sum(axis=1, keepdims=True) + _LEAST_WEIGHT / weights.shape[1]
            )
            matrix, weighted = _normal_matrix(slopes, weights)
            step = np.nan_to_num(np.linalg.solve(matrix, weighted @ errors[..., None])[..., 0])
            values[:, free] -= step * self.coarse.trust(step, free)[:, None]
        return _Trials(best, trials.costs, weights, worst)

    def branch(self, trials: _Trials, free: list[int], brood: int) -> tuple[_Trials, int]:
        """The most promising children, in which one more unknown is fixed; and that unknown."""
        slopes = self.coarse.linearize(trials.values - self.start, free)[1]
        inverse = np.linalg.inv(_normal_matrix(slopes, trials.weights)[0])
        # The constant with the least room goes first, while most others can make up for it.
        room = np.log(np.abs(np.einsum("tii->ti", inverse))).mean(axis=0)
        column = int(np.argmin((room - 2 * np.log(np.abs(self.start[free]) + 1e-300)).round(3)))
        unknown = free[column]
        direction = inverse[:, column] / inverse[:, column, column, None]
        stiffness = np.abs(inverse[:, column, column, None]) ** -0.5

        choices, digits = _neighbours(trials.values[:, unknown])
        prices = np.minimum(digits, self.pricing.ceiling + self.pricing.digit_on_block * digits)
        moves = choices - trials.values[:, unknown, None]
        guess = np.hypot(trials.worst[:, None], 2 * moves * stiffness)
        allowed = (
            (digits <= self.pricing.digit_limits[unknown])
            & (choices >= self.unknowns[unknown].least)
            & (choices <= self.unknowns[unknown].greatest)
            & (guess < 4 * _HOPELESS)
        )
        allowed[:, 3:] &= choices[:, 3:] != choices[:, 1:-2]
        ranks = (
            trials.costs.sum(axis=1)[:, None]
            + prices
            + _outlook(guess, len(free) - 1, self.caution)
        )
        parents, picks = np.nonzero(allowed)
        keep = np.argsort(ranks[parents, picks], kind="stable")[:brood]
        parents, picks = parents[keep], picks[keep]
        children = trials[parents]
        children.values[:, free] += moves[parents, picks, None] * direction[parents]
        children.values[:, unknown] = choices[parents, picks]
        children.costs[:, unknown] = prices[picks]
        return children, unknown

    def descend(self, trials: _Trials, free: list[int], width: int) -> _Trials:
        """Fix every free unknown."""
        while free and len(trials.worst):
            children, unknown = self.branch(trials, free, _BROOD * width)
            free = [other for other in free if other != unknown]
            children = self.fit(children, free, _CHILD_FITS)
            ranks = children.costs.sum(axis=1) + _outlook(children.worst, len(free), self.caution)
            order = np.argsort(ranks, kind="stable")
            trials = children[order[children.worst[order] < _HOPELESS][:width]]
        return trials

    def confirm(self, trials: _Trials) -> _Trials:
        """With the worst errors of a finer grid."""
        errors = np.abs(self.fine.errors(trials.values - self.start))
        return replace(trials, worst=np.nan_to_num(errors, nan=1e9).max(axis=1, initial=0))

    def root(self, rounds: int) -> _Trials:
        """The start, with every unknown free and fitted."""
        origin = np.zeros((1, len(self.start)))
        trials = _Trials(self.start[None], origin, self.coarse.errors(origin), np.ones(1))
        return self.release(trials, list(range(len(self.start))), rounds)

    def release(self, trials: _Trials, free: list[int], rounds: int) -> _Trials:
        """Make some unknowns free again. Trials that differ only in those become one."""
        kept = np.delete(trials.values, free, axis=1)
        trials = trials[np.sort(np.unique(kept, axis=0, return_index=True)[1])]
        trials.costs[:, free] = 0
        return self.fit(replace(trials, weights=np.ones_like(trials.weights)), free, rounds)


def _best(pools: Sequence[_Trials], count: int) -> _Trials:
    """Distinct trials, cheapest first. Some that just miss the goal stay: they may be mended."""
    merged = _Trials(*(np.concatenate(arrays) for arrays in zip(*map(astuple, pools), strict=True)))
    merged = merged[np.sort(np.unique(merged.values, axis=0, return_index=True)[1])]
    ranks = (
        merged.costs.sum(axis=1)
        + merged.worst
        + _MISS_OCTAVES * np.maximum(merged.worst - _CLOSE, 0)
    )
    order = np.argsort(ranks.round(6), kind="stable")
    meets = merged.worst[order] < 1
    return merged[order[np.where(meets, meets.cumsum(), 2 * (~meets).cumsum()) <= count]]


def fitted(sections: Sequence[Section], goal: Goal) -> tuple[tuple[Section, ...], float]:
    """With the most slack and no rounding; and the worst error, which meets the goal below 1."""
    run = _Search(sections, goal, Pricing(UNLIMITED, 0, ()))
    with np.errstate(all="ignore"):
        root = run.root(_FAR_FITS)
    values = [Fraction(value) for value in root.values[0]]
    return with_values(run.sections, values), float(root.worst[0])


def search(
    sections: Sequence[Section], goal: Goal, pricing: Pricing, width: int
) -> list[tuple[float, tuple[Section, ...]]]:
    """Quantized sections that meet the goal on a fine grid, each with its cost, cheapest first."""
    run = _Search(sections, goal, pricing)
    everything = list(range(len(run.start)))
    dice = random.Random(0)
    with np.errstate(all="ignore"):
        root = run.root(_FIRST_FITS)
        pool = run.confirm(run.descend(root, everything, width))
        if not (pool.worst < 1).any():
            run.caution = _CAUTIOUS
            pool = _best([pool, run.confirm(run.descend(root, everything, width))], width)
        for _ in range(min(_RESEARCHES, width) if len(pool.worst) else 0):
            run.caution = 1.0 if (pool.worst < 1).any() else _CAUTIOUS
            free = sorted(dice.sample(everything, (len(everything) + 1) // 2))
            roots = run.release(_best([pool], max(width // _ROOT_SHARE, 1)), free, _RELEASE_FITS)
            pool = _best([pool, run.confirm(run.descend(roots, free, max(width // 2, 2)))], width)
    costs = pool.costs.sum(axis=1)
    return [
        (float(costs[row]), with_values(run.sections, [Fraction(v) for v in pool.values[row]]))
        for row in np.argsort(costs.round(6), kind="stable")
        if pool.worst[row] < 1
    ]
