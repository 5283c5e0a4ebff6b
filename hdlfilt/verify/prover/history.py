"""The value of each node at each recent sample, as a term."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from hdlfilt.graph.steps import Product
from hdlfilt.verify.prover import forms, terms
from hdlfilt.verify.prover.recurrence import Recurrence
from hdlfilt.verify.prover.terms import HIGH, LOW, SAMPLE, SETPOINT, Number, total


class Epoch(NamedTuple):
    """The frames from a reset or a clear up to the next. Held beats do not count."""

    frames: int
    #: If not, there may be more.
    exact: bool = True


class _Forgotten(Exception):
    """The epochs do not tell whether a value is from before a clear."""


def port(recurrence: Recurrence, name: str, age: int) -> Number:
    """What a port had that many samples ago, in a variable."""
    if name in (LOW, HIGH):
        top = 1 << recurrence.output_bits - 1
        return terms.variable(name, age - age % recurrence.lanes, -top, top - 1)
    if not recurrence.is_due(0, age):
        return 0
    if recurrence.pdm:
        return total(-1, (terms.variable(name, age, 0, 1), 2))
    return terms.variable(name, age, *recurrence.samples)


def _vanishes(own: Product) -> bool:
    """Whether a field of low bits is always rounded away, so that hardware leaves it out."""
    assert own.bits is not None
    return own.factor >= 0 and ((1 << own.bits) - 1) * own.factor >> max(own.shift, 0) == 0


def node_sum(recurrence: Recurrence, node: int, sources: Sequence[Number]) -> Number:
    """The node's word before any clamp, where its products read these words."""
    step, items = recurrence.steps[node], []
    for own, word, source in zip(step.products, recurrence.words[node], sources, strict=True):
        if word == 1 and own.bits is not None and _vanishes(own):
            continue
        # Hardware has no bit above a word's sign to take.
        top = recurrence.steps[own.source].width - 1
        plain = word == own.factor == 1 and own.bits is None and own.drop + own.shift > top
        own = replace(own, drop=top, shift=0) if plain and own.shift >= 0 else own
        field = terms.floor(source, own.drop)
        field = field if own.bits is None else terms.low_bits(field, own.bits)
        scaled = terms.product(field, total(0, (word, own.factor)))
        items.append((terms.floor(scaled, own.shift), own.sign))
    value = terms.floor(total(step.offset, *items), step.shift)
    return terms.wrapped(value, step.width, -1 << step.width - 1) if step.wrap else value


def _has_distinct_bits(word: forms.Form, bits: int) -> bool:
    """Whether none of so many low bits is known to be constant, or to follow from another."""
    return len({forms.parity(own) for own in forms.halvings(word, bits)} - {frozenset()}) == bits


class History:
    """What is true of the graph, whenever its latest epochs are these. The newest comes first.

    A node on a loop and the result of a clamp are variables, which stand for their true values.
    Every other node is spelled out in those. Age 0 is the newest sample.
    """

    def __init__(self, recurrence: Recurrence, epochs: tuple[Epoch, ...]) -> None:
        self.recurrence, self.epochs = recurrence, epochs
        self._sums: dict[tuple[int, int], Number | None] = {}
        self.value = cache(self._word)

    def earlier(self, age: int) -> tuple[int, bool]:
        """How many samples of its epoch came before this one, and whether there were no more."""
        for frames, exact in self.epochs:
            samples = frames * self.recurrence.lanes - self.recurrence.lead
            if age < samples:
                return samples - 1 - age, exact
            if not exact:
                break
            age -= samples
        return -1, False

    def sum(self, node: int, age: int) -> Number | None:
        """The node's word before any clamp, or None if that is too long ago."""
        if not self.recurrence.is_due(node, age):
            return 0
        if (node, age) not in self._sums:
            try:
                self._sums[node, age] = self._sum(node, age)
            except _Forgotten:
                self._sums[node, age] = None
        return self._sums[node, age]

    def _sum(self, node: int, age: int) -> Number:
        recurrence = self.recurrence
        step, (earlier, exact) = recurrence.steps[node], self.earlier(age)
        if earlier < 0 or (not exact and any(own.delay > earlier for own in step.products)):
            raise _Forgotten
        sources = [
            0 if own.delay > earlier else self.value(own.source, age + own.delay)
            for own in step.products
        ]
        value = node_sum(recurrence, node, sources)
        return terms.named(value, *(recurrence.ranges[node] or terms.correlated(value)))

    def clamps(self, node: int, age: int) -> bool:
        """Whether the node's word may differ from its sum."""
        if self.recurrence.is_limited(node):
            return True
        if (rails := self.recurrence.rails(node)) is None:
            return False
        least, greatest = rails if (value := self.sum(node, age)) is None else terms.bounds(value)
        return value is None or least < rails[0] or greatest > rails[1]

    def clamped(self, node: int, age: int, value: Number) -> Number:
        """The node's word, if its sum were `value`."""
        low: Number
        high: Number
        if not self.clamps(node, age):
            return value
        if self.recurrence.is_limited(node):
            scale = 1 << (self.recurrence.steps[node].rail or 0)
            low, high = (total(0, (port(self.recurrence, own, age), scale)) for own in (LOW, HIGH))
        else:
            low, high = self.recurrence.rails(node) or terms.bounds(value)
        value = terms.select(terms.is_negative(total(0, (value, 1), (low, -1))), low, value)
        return terms.select(terms.is_negative(total(0, (high, 1), (value, -1))), high, value)

    def input(self, age: int) -> Number:
        recurrence = self.recurrence
        sample = port(recurrence, SAMPLE, age)
        if not recurrence.setpoint:
            return sample
        return total(0, (port(recurrence, SETPOINT, age - age % recurrence.lanes), 1), (sample, -1))

    def _word(self, node: int, age: int) -> Number:
        """The node's word."""
        if not self.recurrence.is_due(node, age):
            return 0
        value = self._value(node, age) if node else self.input(age)
        if node not in self.recurrence.serial or isinstance(value, int):
            return value
        return terms.sign_extended(value, self.recurrence.steps[node].width)

    def _stands(self, node: int, age: int) -> bool:
        """Whether an integrator meets only stuffed zeros. It keeps its word, and so its name."""
        products = self.recurrence.steps[node].products
        due = [own for own in products if self.recurrence.is_due(own.source, age + own.delay)]
        if [own.source for own in due] != [node] or (value := self.sum(node, age)) is None:
            return False
        return forms.form(value) == forms.form(self.value(node, age + due[0].delay))

    def feeds_back(self, node: int, age: int) -> bool:
        """Whether the node has a variable for a name, because it is on a loop. Until that closes,
        its sum is like the wires before it, which must keep their names."""
        recurrence = self.recurrence
        (earlier, exact), serial = self.earlier(age), node in recurrence.serial
        if node not in recurrence.loops or (exact and earlier < recurrence.closings[node]):
            return False
        if not (serial or exact) or (value := self.sum(node, age)) is None:
            return True
        # A word or a bit that is constant cannot be told from others, nor be renamed. Soon after
        # a reset, neither can the copies of a sign in a word that is not yet full.
        own, bits = forms.form(value), recurrence.steps[node].width if exact else 1
        return _has_distinct_bits(own, bits) if serial else bool(forms.support(own))

    def _value(self, node: int, age: int) -> Number:
        recurrence = self.recurrence
        is_named = self.feeds_back(node, age) and not self._stands(node, age)
        if not is_named and (value := self.sum(node, age)) is not None:
            if not self.clamps(node, age):
                return value
            if isinstance(value, int) and not self.recurrence.is_limited(node):
                return self.clamped(node, age, value)
        return terms.variable(node, age, *recurrence.span(node))


def youth(recurrence: Recurrence) -> int:
    """After this many samples from a reset, every loop feeds back."""
    closings, lanes = recurrence.closings, recurrence.lanes
    least = int(max((own for own in closings.values() if own < math.inf), default=0))
    # A digit-serial word may have to wait for each loop before it.
    serial = [node for node in recurrence.serial if closings.get(node, math.inf) < math.inf]
    frames = (least + recurrence.lead) // lanes + len(serial) + 1
    history, samples = History(recurrence, (Epoch(frames),)), frames * lanes - recurrence.lead
    late = (
        samples - age
        for age in reversed(range(samples))
        for node in serial
        if recurrence.is_due(node, age) and not history.feeds_back(node, age)
    )
    return max([least, *late])
