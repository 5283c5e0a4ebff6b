"""Finding the graph's nodes on the wires.

A word is renamed only once it is proven equal to its new name. So the search for what to compare
is free to guess: a bad guess can lose a proof, and cannot make a wrong one.
"""

import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

from hdlfilt.graph.dyadic import signed_width
from hdlfilt.verify.prover import forms, terms, words
from hdlfilt.verify.prover.digits import rename_digit
from hdlfilt.verify.prover.forms import Form, form
from hdlfilt.verify.prover.history import History
from hdlfilt.verify.prover.peaks import Peaks
from hdlfilt.verify.prover.solver import tell_apart
from hdlfilt.verify.prover.terms import LOW, Number, Term, total
from hdlfilt.verify.prover.words import Word

#: The role of a word that goes into a RAM, and so may be a limb.
STORED = "stored"
#: Fewer bits than this agree with a node's by chance too often to be taken for one of its limbs.
_LEAST_LIMB = 4
#: Numbers that are tried on a clamp before the solver is asked.
_TRIALS = 24


@cache
def _data(value: Number) -> frozenset[Term]:
    return frozenset(variable for variable in forms.support(form(value)) if variable.has_data)


@dataclass(frozen=True, eq=False)
class _Cut:
    """One node at one age."""

    node: int
    age: int
    sum: Number
    value: Number
    clamps: bool
    #: Of the node's word.
    width: int

    @cached_property
    def data(self) -> frozenset[Term]:
        return _data(self.sum)

    @cached_property
    def bits(self) -> int:
        """Of its sum."""
        return signed_width(*terms.bounds(self.sum))

    @cached_property
    def unknown(self) -> Number:
        """Stands for the sum, where only the clamp is in question."""
        return terms.variable(("sum", self.node), self.age, *terms.bounds(self.sum))

    @property
    def renames(self) -> bool:
        """Whether the sum has a variable for a name."""
        return not self.clamps and self.value is not self.sum


class _Match(NamedTuple):
    """Without its `spare` low bits, a word is `rest + sign * (cut.sum >> skipped)`."""

    cut: _Cut
    spare: int
    skipped: int
    sign: int
    rest: Number

    def of(self, value: Number) -> Number:
        return total(0, (self.rest, 1), (terms.floor(value, self.skipped), self.sign))


_Index = dict[frozenset[int], list[tuple[_Cut, int, Form]]]


class _Sample:
    """The cuts of one age, by the lowest bit of their sums, or by every bit."""

    def __init__(self, history: History, age: int) -> None:
        self.cuts = [
            _Cut(node, age, own, history.value(node, age), history.clamps(node, age), step.width)
            for node, step in enumerate(history.recurrence.steps)
            if node and (own := history.sum(node, age)) is not None
        ]
        self.cuts.sort(key=lambda cut: not cut.renames)
        self.supports = {cut.data for cut in self.cuts}

    def _index(self, every: bool) -> _Index:
        index: _Index = {}
        for cut in (cut for cut in self.cuts if isinstance(cut.sum, Term)):
            for skipped, own in enumerate(
                forms.halvings(form(cut.sum), max(cut.bits, cut.width) if every else 1)
            ):
                index.setdefault(forms.parity(own), []).append((cut, skipped, own))
        return index

    @cached_property
    def lowest(self) -> _Index:
        return self._index(every=False)

    @cached_property
    def every(self) -> _Index:
        return self._index(every=True)


class Cuts:
    """`rename` is the `Renamer` for the clocks in which `history` holds."""

    def __init__(self, history: History, peaks: Peaks, found: set[int]) -> None:
        #: Collects the nodes that have been seen on a wire.
        self.history, self.peaks, self.found = history, peaks, found
        self.rename = cache(self._rename)
        self._sample = cache(lambda age: _Sample(history, age))
        self._serial = {name: node for node, name in history.recurrence.serial.items()}
        steps = history.recurrence.steps
        delays = [[p.delay for p in step.products] or [0] for step in steps]
        #: How much older than a node its newest source can be: for its sum, and for a limb of it.
        silent = max(map(len, history.recurrence.phases)) - 1
        self._slack = sum(map(min, delays)) + silent, max(map(max, delays))

    def _samples(self, value: Term, loose: bool) -> list[_Sample]:
        ages = [variable.age for variable in _data(value) or forms.support(form(value))]
        age = min((age for age in ages if age is not None), default=None)
        if age is None:
            return []
        slack = max(self._slack) if loose else self._slack[0]
        # A beat's setpoint has the age of its last lane, and is newer than the others' nodes.
        recurrence = self.history.recurrence
        oldest = age + (recurrence.lanes - 1) * recurrence.setpoint
        return [self._sample(own) for own in range(oldest, max(age - slack, 0) - 1, -1)]

    def _matches(
        self, value: Term, width: int, loose: bool, limb: bool = False
    ) -> Iterator[_Match]:
        """Those with the fewest spare bits first. Only `loose` ones skip bits of a sum, and only
        a `limb` with spare bits may lack some of the sum's variables."""
        samples, data = self._samples(value, loose), _data(value)
        deep = limb or any(data in sample.supports for sample in samples)
        for spare, own in enumerate(forms.halvings(form(value), width if deep else 1)):
            key = frozenset([atom for atom in forms.parity(own) if atom not in forms.limits])
            found = []
            for sample in samples:
                index = sample.every if loose and not spare else sample.lowest
                for (cut, skipped, wanted), sign in product(index.get(key, ()), (1, -1)):
                    difference = forms.combined((own, 1), (wanted, -sign))
                    rest = _rest(forms.reduced(difference, width - spare, value, cut.sum))
                    if rest is not None:
                        found.append(_Match(cut, spare, skipped, sign, rest))
            # A node has a tighter range than its source with a constant added.
            yield from sorted(found, key=lambda match: match.rest != 0 and match.sign > 0)

    def _rename(self, word: Word, width: int, role: str) -> Word:
        """`role` is `STORED`, the name of a wire for digits, or nothing."""
        if role in self._serial:
            self.found.add(self._serial[role])
            return rename_digit(self.history, self._serial[role], word, width)
        value = None if isinstance(word, int) else words.modular(word, width)
        if isinstance(value, Term) and (fits := self.peaks.fitted(value, self.history)) != value:
            word, value = words.word_of(fits, width), fits
        if not isinstance(value, Term) or value.age is None:
            return word
        if value.chooses or not value.has_data:
            return self._clamp(value, width) or word
        if (whole := self._whole(word, value, width)) is not None:
            return whole
        if role == STORED:
            # The top limb has a sign, and the others a 0 in its place.
            size = width - (words.sliced(word, width - 1, 1) == 0)
            limb = words.modular(words.sliced(word, 0, size), size)
            if isinstance(limb, Term) and size >= _LEAST_LIMB and (own := self._limb(limb, size)):
                return words.joined([(own, size), (0, width - size)])
        return word

    def _limb(self, value: Term, width: int) -> Word:
        for match in self._matches(value, width, loose=True, limb=True):
            cut, spare = match.cut, match.spare
            if match.rest == 0 and match.sign > 0 and _constant(value, spare) == 0:
                self.found.add(cut.node)
                named = match.of(cut.value if cut.renames else cut.sum)
                return words.joined(
                    [(0, spare), (words.word_of(named, width - spare), width - spare)]
                )
        return None

    def _whole(self, word: Word, value: Term, width: int) -> Word:
        """The word, with a node's name in it if that tells something new; or None."""
        for match in self._matches(value, width, loose=False):
            cut, spare = match.cut, match.spare
            if width - spare < min(cut.bits, cut.width):
                continue
            named = match.of(cut.value if cut.renames else cut.sum)
            low, high = terms.bounds(own := terms.floor(value, spare))
            least, greatest = terms.bounds(named)
            # Before a clamp even a wider range is taken, so that both agree on whether it can act.
            needed = cut.renames or (cut.clamps and value.kind != "variable")
            tells = low < least or high > greatest or not isinstance(match.rest, int)
            if not (needed or tells or form(own) != form(named)):
                # Joined up, a node has a range that the top one of its fields alone may lack.
                return word if spare else value
            if not cut.clamps:
                self.found.add(cut.node)
            below = _constant(value, spare)
            if below is None and not cut.renames:
                return words.joined([(value, spare), (named, width - spare)])
            return words.joined(
                [(below, spare), (words.word_of(named, width - spare), width - spare)]
            )
        return None

    def _clamp(self, value: Term, width: int) -> Word:
        data = _data(value)
        # A clamp that cannot act may come behind the place where its word got a name.
        for name in data if len(data) == 1 and width >= _LEAST_LIMB else ():
            both = (_ageless(own, name.age or 0) for own in (self._abstract(value, [], {}), name))
            if isinstance(name.parts[0], int) and _place(*both, width, width) == (
                0,
                0,
                width,
                True,
            ):
                return name
        samples = self._samples(value, loose=False)
        for cut in (cut for sample in samples for cut in sample.cuts):
            # A limb may have got its name before the top one shows that nothing is clamped.
            names = [cut.value] if cut.renames and isinstance(cut.value, Term) else []
            if cut.data not in (data, data.difference(names)) or width < min(
                cut.width, _LEAST_LIMB
            ):
                continue
            got = self._abstract(value, [cut], dict.fromkeys(names, cut.unknown))
            wanted = self.history.clamped(cut.node, cut.age, cut.unknown)
            place = _place(*(_ageless(own, cut.age) for own in (got, wanted)), width, cut.width)
            if place:
                self.found.add(cut.node)
                own = words.word_of(terms.floor(cut.value, place.skipped), place.width)
                above = width - place.spare - place.width
                below = 0 if place.padded else None
                return words.joined([(below, place.spare), (own, place.width), (0, above)])
        return None

    def _abstract(self, value: Number, cuts: Collection[_Cut], known: dict[Term, Number]) -> Number:
        """The same value in the cuts' unknowns, the limits, and variables for all else."""
        if isinstance(value, int):
            return value
        if value not in known:
            plain = value.has_data and not value.chooses
            result = self._abstract_sum(value, cuts, known) if plain else None
            if result is None and value.kind == "product":
                result = terms.variable(("other", len(known)), 0, value.least, value.greatest)
            elif result is None:
                result = terms.rebuilt(value, lambda own: self._abstract(own, cuts, known))
            known[value] = result
        return known[value]

    def _abstract_sum(
        self, value: Term, cuts: Collection[_Cut], known: dict[Term, Number]
    ) -> Number | None:
        bits = (value.greatest - value.least).bit_length()
        # First with room to spare: the unknown has forgotten what kept the value in its range.
        for width, least in ((bits + 2, value.least - (1 << bits)), (bits, value.least)):
            for match in self._matches(value, width, loose=True):
                if match.cut in cuts:
                    below: Number | None = _constant(value, match.spare)
                    if below is None:
                        below = terms.variable(("other", len(known)), 0, 0, (1 << match.spare) - 1)
                    whole = total(0, (match.of(match.cut.unknown), 1 << match.spare), (below, 1))
                    return terms.wrapped(whole, width, least)
        return None

    def is_railed(self, word: Word, ages: Sequence[int]) -> bool:
        """Whether the flag tells that the output's clamp changed one of these samples."""
        output = len(self.history.recurrence.steps) - 1
        cuts = [cut for age in ages for cut in self._sample(age).cuts if cut.node == output]
        value = words.modular(word, 1)
        if value is None or len(cuts) < len(ages):
            return False
        wanted: Number = 0
        for cut in cuts:
            kept = self.history.clamped(output, cut.age, cut.unknown)
            wanted = terms.select(terms.is_zero(total(0, (kept, 1), (cut.unknown, -1))), wanted, 1)
        got = self._abstract(value, cuts, {})
        return _agree(*(_ageless(own, min(ages)) for own in (got, wanted)), 1)


def _constant(value: Term, bits: int) -> int | None:
    """Its lowest bits, if they never change."""
    low = forms.residue(form(value), bits)
    return low.get(forms.ONE, 0) % (1 << bits) if low.keys() <= {forms.ONE} else None


def _rest(difference: Form) -> Number | None:
    """The difference as a term, if it is only a constant and limits."""
    items: list[tuple[Number, int]] = []
    for atom, factor in difference.items():
        if atom != forms.ONE and atom not in forms.limits:
            return None
        items.append((forms.limits.get(atom, 1), factor))
    return total(0, *items)


def _ageless(value: Number, age: int) -> Number:
    """So that the solver's answer serves for every age."""
    return terms.aged(value, -age) if isinstance(value, Term) else value


class _Place(NamedTuple):
    """A word: `spare` bits, then `width` of a node's from bit `skipped` up, then zeros."""

    spare: int
    skipped: int
    width: int
    #: Whether the spare bits are 0.
    padded: bool = False


@cache
def _place(got: Number, wanted: Number, width: int, node_width: int) -> _Place | None:
    places = [_Place(spare, 0, width - spare) for spare in range(width - node_width + 1)]
    if width >= _LEAST_LIMB:
        places += [_Place(0, k, own) for k in range(node_width) for own in (width, width - 1)]
    trials = [
        (terms.evaluate(got, own), terms.evaluate(wanted, own)) for own in _trials(got, wanted)
    ]
    for place in places:
        bits, mask = width - place.spare, (1 << place.width) - 1
        if all((a >> place.spare) % (1 << bits) == b >> place.skipped & mask for a, b in trials):
            field = terms.wrapped(terms.floor(wanted, place.skipped), place.width, 0)
            if _agree(terms.floor(got, place.spare), field, bits):
                return place._replace(padded=not place.spare or _agree(got, 0, place.spare))
    return None


def _trials(*values: Number) -> Iterator[dict[Term, int]]:
    """Values of all sizes for the variables, and in every other trial wide limits."""
    source = random.Random(0)
    variables = [own for own in terms.subterms(*values) if own.kind == "variable"]
    for trial in range(_TRIALS):
        numbers = {own: source.randint(own.least, own.greatest) >> trial // 4 for own in variables}
        for own in variables:
            if not own.has_data and trial % 2:
                numbers[own] = own.least if own.parts[0] == LOW else own.greatest
        yield {own: min(max(number, own.least), own.greatest) for own, number in numbers.items()}


@cache
def _agree(a: Number, b: Number, bits: int) -> bool:
    return forms.congruent(a, b, bits) or tell_apart(a, b, bits) is None


def forget() -> None:
    for function in (_data, _place, _agree):
        function.cache_clear()
