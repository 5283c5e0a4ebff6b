"""Whether the word between two parts of a decimator needs its top bit.

A CIC's range ends at a power of two, and the manifest's lies just beyond it, since that allows each
rounding its worst error. The solver sees which errors can come together.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache

from hdlfilt.core.manifest import Manifest
from hdlfilt.graph.dyadic import signed_width
from hdlfilt.verify.prover import terms
from hdlfilt.verify.prover.history import node_sum
from hdlfilt.verify.prover.recurrence import Recurrence, recurrence_of
from hdlfilt.verify.prover.segments import Segment
from hdlfilt.verify.prover.solver import tell_apart
from hdlfilt.verify.prover.terms import NotProven, Number

#: The most samples that the solver is given, and its time.
_LONGEST, _SECONDS = 100, 5


def narrower(
    manifest: Manifest, segments: Sequence[Segment], words: Sequence[Number]
) -> tuple[int, int] | None:
    """The range of what leaves a core's first `segments`, if that is shown to need a bit less."""
    if not segments or manifest.io.interpolate > 1:
        return None
    stride = math.gcd(*(own.stride for own in segments))
    whole = replace(segments[0], sink=segments[-1].sink, stride=stride)
    recurrence = recurrence_of(manifest, whole, words)
    least, greatest = recurrence.span(len(recurrence.steps) - 1)
    bits, length = signed_width(least, greatest) - 1, sum(own.depth for own in recurrence.steps)
    if bits < 1 or length > _LONGEST:
        return None
    top = 1 << bits - 1
    value = _cancelled(_unrolled(recurrence, length), bits + 1)
    with suppress(NotProven):
        if tell_apart(terms.floor(terms.total(top, (value, 1)), bits), 0, 1, _SECONDS) is None:
            return max(least, -top), min(greatest, top - 1)
    return None


def _unrolled(recurrence: Recurrence, length: int) -> Number:
    """The last node, from so many samples and any older words. A reset may lie among them: zeros
    solve the equation of every node that has no offset."""

    @cache
    def word(node: int, age: int) -> Number:
        step = recurrence.steps[node]
        if not node or age > length or step.offset or recurrence.rails(node):
            least, greatest = recurrence.span(node)
            return terms.variable(node, age, min(least, 0), max(greatest, 0))
        return node_sum(recurrence, node, [word(p.source, age + p.delay) for p in step.products])

    return word(len(recurrence.steps) - 1, 0)


def _cancelled(value: Number, bits: int) -> Number:
    """The same modulo `2**bits`, with each floor as its operand less the bits that it loses. The
    combs then cancel the integrators, which the solver takes far too long to see."""
    weights = defaultdict[Number, Fraction](Fraction, {value: Fraction(1)})
    for term in reversed(terms.subterms(value)):
        if term.kind not in ("sum", "floor") or not (weight := weights.pop(term, 0)) % (1 << bits):
            continue
        if term.kind == "sum":
            inner = [(term.parts[0], 1), *term.parts[1]]
        else:
            (own, low), size = term.parts, 1 << term.parts[1]
            inner = [(own, Fraction(1, size)), (_masked(own, low), Fraction(-1, size))]
        for own, factor in inner:
            weights[own] += weight * factor
    scale = max((weight.denominator for weight in weights.values()), default=1)
    items = ((own, int(weight * scale)) for own, weight in weights.items())
    return terms.floor(terms.total(0, *items), scale.bit_length() - 1)


def _masked(value: Number, bits: int) -> Number:
    """`value % 2**bits` by a gate, which no sum around it opens again."""
    lift = -(terms.bounds(value)[0] >> bits << bits)
    return terms.bitwise("and", terms.total(lift, (value, 1)), (1 << bits) - 1)
