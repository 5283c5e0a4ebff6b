"""Integer expressions, each with a range that holds its value.

A term keeps the shape in which it was built, so its range is as tight as the one that the
hardware was sized by. Equal terms are one object. `forms.py` decides whether two that differ in
shape have the same value.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import cache
from heapq import heappop, heappush
from typing import Any, Literal, TypeAlias

from hdlfilt.graph.dyadic import signed_width

#: What `Term.parts` holds:
#: - `variable`: a name, and how many samples ago it had this value, or None if it never changes;
#: - `sum`: a constant, and a frozenset of (term, factor);
#: - `floor`: a term, and the number of bits that it loses;
#: - `named`: a term, which is not opened into the sums around it, and so keeps its range;
#: - `product`, `and`, `or`, `xor`: two terms;
#: - `zero`: a term. It is 1 if that is 0, and else 0;
#: - `select`: 0 or 1, the value for 1, and the value for 0;
#: - `majority`: three terms. Each of its bits is what most of them have there.
Kind = Literal[
    "variable",
    "sum",
    "floor",
    "named",
    "product",
    "and",
    "or",
    "xor",
    "zero",
    "select",
    "majority",
]
_CHOICES = ("and", "or", "xor", "zero", "select")
#: The names of the ports' variables. A node's has its number for a name.
SAMPLE, SETPOINT, LOW, HIGH = "sample", "setpoint", "limit_low", "limit_high"
#: Of the weights in a range's arithmetic. Floors that lie deeper than this stay whole.
FRACTION_BITS = 128
#: About two gigabytes.
_MOST_TERMS = 1_500_000


class NotProven(Exception):
    """The prover gives up. The message says why."""


class Term:
    __slots__ = (
        "age",
        "chooses",
        "depth",
        "form",
        "greatest",
        "has_data",
        "kind",
        "least",
        "older",
        "parts",
    )

    def __init__(self, kind: Kind, parts: tuple[Any, ...], least: int, greatest: int) -> None:
        self.kind, self.parts, self.least, self.greatest = kind, parts, least, greatest
        inner = self.operands()
        self.depth: int = 1 + max((own.depth for own in inner), default=0)
        #: Whether it depends on more than the limits, and whether by more than arithmetic.
        self.has_data: bool = (
            parts[0] not in (LOW, HIGH)
            if kind == "variable"
            else any(own.has_data for own in inner)
        )
        self.chooses: bool = (kind in _CHOICES and self.has_data) or any(
            own.chooses for own in inner
        )
        ages = [parts[1]] if kind == "variable" else [own.age for own in inner]
        #: That of its youngest variable.
        self.age: int | None = min((age for age in ages if age is not None), default=None)
        self.form: dict[int, int] | None = None
        self.older: tuple[int, Term] | None = None

    def operands(self) -> list["Term"]:
        if self.kind == "sum":
            return [own for own, _ in self.parts[1]]
        return [own for own in self.parts if isinstance(own, Term)]


Number: TypeAlias = Term | int

_known: dict[tuple[Hashable, ...], Term] = {}


def forget() -> None:
    _known.clear()
    for function in (complement, floor, wrapped, low_bits, select):
        function.cache_clear()


def _term(kind: Kind, parts: tuple[Any, ...], least: int, greatest: int) -> Term:
    """A term with only one value stays a term, since its normal form is not that number's."""
    if least > greatest:
        raise NotProven("a node's range in the manifest contradicts its terms")
    key = kind, parts, least, greatest
    if (found := _known.get(key)) is not None:
        return found
    if len(_known) > _MOST_TERMS:
        raise NotProven(f"the samples take more than {_MOST_TERMS:,} terms to follow")
    return _known.setdefault(key, Term(*key))


def bounds(value: Number) -> tuple[int, int]:
    return (value, value) if isinstance(value, int) else (value.least, value.greatest)


def variable(name: Hashable, age: int | None, least: int, greatest: int) -> Number:
    return least if least == greatest else _term("variable", (name, age), least, greatest)


def named(value: Number, least: int, greatest: int) -> Number:
    """The caller vouches for the range."""
    if isinstance(value, int):
        return value
    if value.kind != "sum" and least <= value.least and value.greatest <= greatest:
        return value
    return _term("named", (value,), max(least, value.least), min(greatest, value.greatest))


def _span(constant: int, items: Iterable[tuple[Number, int]]) -> tuple[int, int]:
    least = greatest = constant
    for value, factor in items:
        low, high = bounds(value)
        least += factor * (low if factor > 0 else high)
        greatest += factor * (high if factor > 0 else low)
    return least, greatest


def total(constant: int, *items: tuple[Number, int], span: tuple[int, int] | None = None) -> Number:
    """`constant + sum(value * factor)`. The caller vouches for `span`."""
    spans = [_span(constant, items), *([span] if span else [])]
    factors: dict[Term, int] = {}
    for value, factor in items:
        if isinstance(value, int):
            constant += value * factor
        elif value.kind == "sum":
            constant += value.parts[0] * factor
            for own, weight in value.parts[1]:
                factors[own] = factors.get(own, 0) + weight * factor
        else:
            factors[value] = factors.get(value, 0) + factor
    kept = [item for item in factors.items() if item[1]]
    if not kept:
        return constant
    plain = _span(constant, kept)
    span = max(low for low, _ in (plain, *spans)), min(high for _, high in (plain, *spans))
    if len(kept) == 1 and kept[0][1] == 1 and not constant and span == plain:
        return kept[0][0]
    return _term("sum", (constant, frozenset(kept)), *span)


@cache
def complement(value: Number) -> Number:
    return total(-1, (value, -1))


@cache
def floor(value: Number, bits: int) -> Number:
    """`value >> bits`; a negative count goes left."""
    if isinstance(value, int):
        return value >> bits if bits >= 0 else value << -bits
    if bits <= 0:
        return total(0, (value, 1 << -bits)) if bits else value
    if value.kind == "floor":
        return floor(value.parts[0], value.parts[1] + bits)
    if value.kind == "sum":
        constant, items = value.parts
        zeros = min(bits, *((factor & -factor).bit_length() - 1 for _, factor in items))
        if zeros:
            halved = ((own, factor >> zeros) for own, factor in items)
            span = value.least >> zeros, value.greatest >> zeros
            return floor(total(constant >> zeros, *halved, span=span), bits - zeros)
        if constant == -1 and all(factor < 0 for _, factor in items):
            return complement(floor(complement(value), bits))
    return _term("floor", (value, bits), value.least >> bits, value.greatest >> bits)


@cache
def wrapped(value: Number, bits: int, least: int) -> Number:
    """The number from `least` to below `least + 2**bits` that is `value` modulo `2**bits`."""
    if isinstance(value, int):
        return (value - least) % (1 << bits) + least
    if value.kind == "sum" and not _within(bounds(value), bits, least):
        kept = [own for own in value.parts[1] if own[1] % (1 << bits)]
        if len(kept) < len(value.parts[1]):
            reduced = total(value.parts[0], *kept)
            value = reduced if _within(bounds(reduced), bits, least) else value
    # A sign is taken from a word that is meant to fit.
    doubtful = least and not _within(bounds(value), bits, least)
    if doubtful and _within(span := correlated(value), bits, least):
        value = total(0, (value, 1), span=span)
    low, high = bounds(value)
    if _within((low, high), bits, least):
        return total(-(low - least >> bits << bits), (value, 1))
    if bits == 1 and high == low + 1:
        return total(least + high, (value, -1))
    return total(least, (low_bits(total(-least, (value, 1)), bits), 1))


@cache
def low_bits(value: Number, bits: int) -> Number:
    """`value % 2**bits`, in a shape that joins the upper bits again to `value` itself."""
    low, high = bounds(value)
    span = (
        (low % (1 << bits), high % (1 << bits))
        if low >> bits == high >> bits
        else (0, (1 << bits) - 1)
    )
    return total(0, (value, 1), (floor(value, bits), -1 << bits), span=span)


def sign_extended(value: Term, bits: int) -> Term:
    """The same number, in a shape whose normal form has one and the same bit from the sign up."""
    top = 1 << bits - 1
    if value.least < -top or value.greatest >= top:
        return value
    below, sign = low_bits(value, bits - 1), low_bits(floor(value, bits - 1), 1)
    return _term("named", (total(0, (below, 1), (sign, -top)),), -top, top - 1)


def _within(span: tuple[int, int], bits: int, least: int) -> bool:
    return (span[0] - least) >> bits == (span[1] - least) >> bits


def linear(value: Number, *, opened: bool) -> tuple[list[tuple[Term, int]], tuple[int, int]]:
    """The value as terms with weights, and the range of what is left, in units of
    `2**-FRACTION_BITS`. A floor is its operand, scaled, less a fraction. A named term stays whole
    unless it is to be `opened`."""
    if isinstance(value, int):
        return [], (value << FRACTION_BITS, value << FRACTION_BITS)
    weights, pending = {value: 1 << FRACTION_BITS}, [(-value.depth, id(value), value)]
    leaves, ends = [], [0, 0]
    while pending:
        term = heappop(pending)[2]
        weight, inner = weights.pop(term), []
        if term.kind == "sum":
            ends = [end + weight * term.parts[0] for end in ends]
            inner = [(own, weight * factor) for own, factor in term.parts[1]]
        elif term.kind == "floor" and weight % (1 << term.parts[1]) == 0:
            inner = [(term.parts[0], weight >> term.parts[1])]
            ends[weight < 0] -= weight - inner[0][1]
        elif term.kind == "named" and opened:
            inner = [(term.parts[0], weight)]
        else:
            leaves.append((term, weight))
        for own, more in inner if weight else ():
            if own not in weights:
                heappush(pending, (-own.depth, id(own), own))
            weights[own] = weights.get(own, 0) + more
    return leaves, (ends[0], ends[1])


def correlated(value: Number) -> tuple[int, int]:
    """A range that sees a word cancel against its own upper bits, as in `x - (x >> 3)`."""
    leaves, rest = linear(value, opened=False)
    (low, high), (least, greatest) = _span(0, leaves), bounds(value)
    low, high = -(-low - rest[0] >> FRACTION_BITS), high + rest[1] >> FRACTION_BITS
    return max(least, low), min(greatest, high)


def product(a: Number, b: Number) -> Number:
    if isinstance(a, int):
        return total(0, (b, a))
    if isinstance(b, int):
        return total(0, (a, b))
    corners = [x * y for x in bounds(a) for y in bounds(b)]
    return _term("product", (a, b), min(corners), max(corners))


def is_zero(value: Number) -> Number:
    least, greatest = bounds(value)
    if not least <= 0 <= greatest or least == greatest:
        return int(least == 0)
    if greatest - least == 1:
        return total(1, (value, -least - greatest))
    return _term("zero", (value,), 0, 1)


def is_negative(value: Number) -> Number:
    least, greatest = bounds(value)
    if least >= 0 or greatest < 0:
        return int(least < 0)
    return total(0, (floor(value, max(abs(least), abs(greatest)).bit_length()), -1))


@cache
def select(flag: Number, one: Number, zero: Number) -> Number:
    if isinstance(flag, int) or flag.least == flag.greatest:
        return one if bounds(flag)[0] else zero
    opposite = total(1, (flag, -1))
    one = 1 if one is flag else 0 if one is opposite else one
    zero = 0 if zero is flag else 1 if zero is opposite else zero
    if one == zero:
        return one
    ends = (*bounds(one), *bounds(zero))
    if flag.age is None and not flag.chooses:
        # A row of a multiplier in logic, by a bit of a coefficient.
        step = product(flag, total(0, (one, 1), (zero, -1)))
        return total(0, (zero, 1), (step, 1), span=(min(ends), max(ends)))
    return _term("select", (flag, one, zero), min(ends), max(ends))


def bitwise(kind: Literal["and", "or", "xor"], a: Number, b: Number) -> Number:
    """Neither is negative."""
    if isinstance(a, int) and isinstance(b, int):
        return a & b if kind == "and" else a | b if kind == "or" else a ^ b
    bits = max(bounds(a)[1], bounds(b)[1]).bit_length()
    if bits > 1:
        return _term(kind, (a, b), 0, (1 << bits) - 1)
    if not any(isinstance(own, Term) and own.chooses for own in (a, b)):
        # A half adder.
        both = total(int(kind == "or"), (a, 1), (b, 1))
        return low_bits(both, 1) if kind == "xor" else floor(both, 1)
    if kind == "and":
        return select(a, b, 0)
    return select(a, 1 if kind == "or" else total(1, (b, -1)), b)


def majority(a: Number, b: Number, c: Number) -> Number:
    if isinstance(a, int) and isinstance(b, int) and isinstance(c, int):
        return a & b | c & (a | b)
    top = (
        1
        << signed_width(*(f(end for own in (a, b, c) for end in bounds(own)) for f in (min, max)))
        - 1
    )
    return _term("majority", (a, b, c), -top, top - 1)


def rebuilt(term: Term, operand: Callable[[Number], Number]) -> Number:
    """`term` with other operands. Its range is worked out anew."""
    parts = term.parts
    match term.kind:
        case "variable":
            return term
        case "sum":
            return total(parts[0], *((operand(own), factor) for own, factor in parts[1]))
        case "floor":
            return floor(operand(parts[0]), parts[1])
        case "named":
            return operand(parts[0])
        case "product":
            return product(*map(operand, parts))
        case "zero":
            return is_zero(operand(parts[0]))
        case "majority":
            return majority(*map(operand, parts))
        case "select":
            return select(*map(operand, parts))
    first, second = map(operand, parts)
    return bitwise(
        term.kind, *(wrapped(own, term.greatest.bit_length(), 0) for own in (first, second))
    )


def aged(term: Term, samples: int) -> Term:
    """The same value, as it is called once `samples` more have come."""
    if term.age is None:
        return term
    if term.older is None or term.older[0] != samples:
        parts: tuple[Any, ...]
        if term.kind == "variable":
            parts = term.parts[0], term.age + samples
        elif term.kind == "sum":
            parts = term.parts[0], frozenset([(aged(own, samples), k) for own, k in term.parts[1]])
        else:
            parts = tuple([aged(p, samples) if isinstance(p, Term) else p for p in term.parts])
        term.older = samples, _term(term.kind, parts, term.least, term.greatest)
    return term.older[1]


def evaluate(value: Number, values: dict[Term, int]) -> int:
    """`values` has each variable's, and keeps those of the terms on the way."""
    if isinstance(value, int):
        return value
    if value not in values:
        result = rebuilt(value, lambda own: evaluate(own, values))
        assert isinstance(result, int)
        values[value] = result
    return values[value]


def subterms(*roots: Number) -> list[Term]:
    """Each once, and after its operands."""
    seen: dict[Term, None] = {}

    def visit(term: Term) -> None:
        if term not in seen:
            for own in term.operands():
                visit(own)
            seen[term] = None

    for root in roots:
        if isinstance(root, Term):
            visit(root)
    return list(seen)
