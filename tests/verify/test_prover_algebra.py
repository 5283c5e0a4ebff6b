"""The prover's terms, forms and words, against Python's integers."""

import random

import pytest

from hdlfilt.graph import interpreter
from hdlfilt.graph.steps import steps
from hdlfilt.verify.prover import forms, terms, words
from hdlfilt.verify.prover.history import Epoch, History, port
from hdlfilt.verify.prover.solver import tell_apart
from hdlfilt.verify.prover.terms import SAMPLE, floor, total
from tests.verify.tiny_cores import recurrence_for, tiny

_WIDTH = 6
_MASK = (1 << _WIDTH) - 1
_A, _B = terms.variable("a", 0, -5, 9), terms.variable("b", 0, -32, 31)


def _signed(number, width=_WIDTH):
    return number - (number >> width - 1 << width)


def _step(source, x, y):
    """A random operation on words, and the same on numbers."""
    k = source.randrange(1, _WIDTH)
    kind = source.choice(["and", "or", "xor"])
    gate = {"and": int.__and__, "or": int.__or__, "xor": int.__xor__}[kind]

    def widened(flag):
        return words.joined([(flag, 1), (0, _WIDTH - 1)])

    return source.choice(
        [
            (words.add(x, y, _WIDTH), int.__add__),
            (words.add(x, y, _WIDTH, -1), int.__sub__),
            (words.multiply(x, y, _WIDTH), int.__mul__),
            (words.parity(x, y, 37, _WIDTH), lambda a, b: a ^ b ^ 37),
            (words.majority(x, 37, y, _WIDTH), lambda a, b: a & b | 37 & (a | b)),
            (
                widened(words.bitwise(kind, words.sliced(x, k, 1), words.sliced(y, 0, 1), 1)),
                lambda a, b: gate(a >> k & 1, b & 1),
            ),
            (words.invert(x, _WIDTH), lambda a, b: ~a),
            (words.bitwise(kind, x, y, _WIDTH), gate),
            (words.shifted(x, k, _WIDTH, False, True), lambda a, b: _signed(a) >> k),
            (words.shifted(x, k, _WIDTH, False, False), lambda a, b: a >> k),
            (
                words.extended(words.sliced(x, 0, k), k, _WIDTH - k),
                lambda a, b: _signed(a % 2**k, k),
            ),
            (
                words.joined(
                    [(words.sliced(x, 0, k), k), (words.sliced(y, k, _WIDTH - k), _WIDTH - k)]
                ),
                lambda a, b: a % 2**k | b >> k << k,
            ),
            (
                words.multiplex(x, y, words.sliced(x, k, 1), _WIDTH),
                lambda a, b: b if a >> k & 1 else a,
            ),
            (widened(words.equal(x, y, _WIDTH)), int.__eq__),
            (widened(words.less(x, y, _WIDTH, True)), lambda a, b: _signed(a) < _signed(b)),
        ]
    )


@pytest.mark.parametrize("seed", range(12))
def test_words_keep_their_values_and_ranges_and_equal_forms_are_equal(seed):
    source = random.Random(seed)
    points = [(a, b) for a in (-5, -1, 0, 4, 9) for b in (-32, -17, -1, 0, 1, 22, 31)]
    known = [(_A, [a & _MASK for a, _ in points]), (_B, [b & _MASK for _, b in points])]
    known += [(k, [k] * len(points)) for k in (0, 3, 44, _MASK)]
    for _ in range(30):
        (x, xs), (y, ys) = source.choice(known), source.choice(known)
        word, operation = _step(source, x, y)
        known.append((word, [operation(a, b) & _MASK for a, b in zip(xs, ys, strict=True)]))
    worlds = [{_A: a, _B: b} for a, b in points]
    by_form = {}
    for word, expected in known:
        value = words.unsigned(word, _WIDTH)
        assert [terms.evaluate(value, world) for world in worlds] == expected
        for term in terms.subterms(value):
            numbers = [terms.evaluate(term, world) for world in worlds]
            assert term.least <= min(numbers) and max(numbers) <= term.greatest
            assert by_form.setdefault(frozenset(forms.form(term).items()), numbers) == numbers


def test_the_form_does_not_depend_on_where_bits_are_dropped_but_on_which():
    whole = floor(total(5, (_A, 3), (_B, -8)), 5)
    in_steps = floor(total(0, (floor(total(5, (_A, 3)), 3), 1), (_B, -1)), 2)
    inverted = terms.complement(floor(total(-6, (_A, -3), (_B, 8)), 5))
    assert forms.form(whole) == forms.form(in_steps) == forms.form(inverted)
    early = floor(total(5, (floor(_A, 3), 24), (_B, -8)), 5)
    assert not forms.congruent(whole, early, 8)
    values = tell_apart(whole, early, 8)
    assert (5 + 3 * values[_A] - 8 * values[_B]) >> 5 != terms.evaluate(early, values)
    assert tell_apart(whole, in_steps, 8) is None


def test_a_range_joins_two_signs_only_where_it_holds():
    both = total(0, (_A, 1), (_B, 1))
    small = terms.named(both, -4, 3)
    assert forms.congruent(floor(small, 2), floor(small, 5), 8)
    assert not forms.congruent(floor(both, 2), floor(both, 5), 8)


def _spelled_out(history, value, world):
    """With the value of each node that it names worked out from that node's sum."""
    for own in terms.subterms(value):
        if own.kind == "variable" and own not in world:
            node, age = own.parts
            whole = _spelled_out(history, history.sum(node, age), world)
            world[own] = terms.evaluate(history.clamped(node, age, whole), world)
    return terms.evaluate(value, world)


@pytest.mark.parametrize("kind", ["parallel", "block", "integrator", "live"])
def test_the_graph_in_terms_is_the_models(kind):
    manifest, source, beats = tiny(kind).manifest, random.Random(1), 14
    recurrence = recurrence_for(kind)
    history, program = History(recurrence, (Epoch(beats),)), steps(manifest.graph)
    ages = range(beats * recurrence.lanes)[::-1]
    least, greatest = manifest.graph.input.format.limits
    samples = [source.choice([greatest, greatest, source.randint(least, greatest)]) for _ in ages]
    world = {port(recurrence, SAMPLE, age): x for age, x in zip(ages, samples, strict=True)}
    answers = [_spelled_out(history, history.value(len(program) - 1, age), world) for age in ages]
    trace = interpreter.trace(program, interpreter.cleared(program), samples)
    assert answers == [row[-1] for row, _ in trace]
