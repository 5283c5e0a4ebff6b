"""What a wire can hold, and what the cells of a netlist make of it.

A word of `n` bits is known only modulo `2**n`. Its range matters where it is extended.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, takewhile
from typing import Literal, NamedTuple, TypeAlias

from hdlfilt.verify.prover import terms
from hdlfilt.verify.prover.forms import form
from hdlfilt.verify.prover.terms import Number, Term, total


class Pointer(NamedTuple):
    """`offset + slope * N` in `width` bits, where N grows by 1 with each frame."""

    slope: int
    offset: int
    width: int


class Fields(tuple[tuple["Word", int], ...]):
    """Words side by side with their widths, the lowest first."""

    __slots__ = ()


#: None may be anything, and need not equal another None. An int is not negative.
Word: TypeAlias = int | Term | Pointer | Fields | None


def word_of(value: Number, width: int) -> Word:
    return value & (1 << width) - 1 if isinstance(value, int) else value


def _pointer(slope: int, offset: int, width: int) -> Pointer:
    return Pointer(slope & (1 << width) - 1, offset & (1 << width) - 1, width)


def fields(word: Word, width: int) -> Sequence[tuple[Word, int]]:
    return word if isinstance(word, Fields) else ((word, width),)


def _goes_on(low: Term, width: int, high: Term) -> bool:
    """Whether `high` is the bits of `low` from `width` up, or copies of a sign just below them."""
    is_sign = high.least >= -1 and high.greatest <= 0
    return high is terms.floor(low, width) or (is_sign and high is terms.floor(low, width - 1))


def joined(pieces: Iterable[tuple[Word, int]]) -> Word:
    result: list[tuple[Word, int]] = []
    for piece in pieces:
        for own, width in fields(*piece) if piece[1] else ():
            last, below = result[-1] if result else (None, 0)
            if isinstance(own, int) and isinstance(last, int):
                result[-1] = last | own << below, below + width
            elif isinstance(own, Term) and isinstance(last, Term) and _goes_on(last, below, own):
                result[-1] = last, below + width
            elif below and own is None and last is None:
                result[-1] = None, below + width
            else:
                result.append((own, width))
    return result[0][0] if len(result) == 1 else Fields(result) if result else 0


def sliced(word: Word, low: int, width: int) -> Word:
    if isinstance(word, int):
        return word >> low & (1 << width) - 1
    if isinstance(word, Term):
        return word_of(terms.floor(word, low), width)
    if isinstance(word, Pointer):
        return None if low else _pointer(word.slope, word.offset, width)
    if word is None:
        return None
    pieces, start = [], 0
    for own, size in word:
        first, end = max(low, start), min(low + width, start + size)
        if first < end:
            pieces.append((sliced(own, first - start, end - first), end - first))
        start += size
    return joined(pieces)


def modular(word: Word, width: int) -> Number | None:
    """Some number that is the word modulo `2**width`."""
    if isinstance(word, int):
        return terms.wrapped(word, width, -1 << width - 1)
    if isinstance(word, Fields):
        return _sum_of(word, modular)
    return word if isinstance(word, Term) else None


def unsigned(word: Word, width: int) -> Number | None:
    if isinstance(word, Fields):
        return _sum_of(word, unsigned)
    return terms.wrapped(word, width, 0) if isinstance(word, int | Term) else None


def signed(word: Word, width: int) -> Number | None:
    if isinstance(word, Fields):
        return _sum_of(word, signed)
    return terms.wrapped(word, width, -1 << width - 1) if isinstance(word, int | Term) else None


def _sum_of(word: Fields, top: Callable[[Word, int], Number | None]) -> Number | None:
    items, whole, start = [], [], 0
    for position, (own, width) in enumerate(word, 1):
        if position == len(word):
            value = top(own, width)
        else:
            value = terms.low_bits(own, width) if isinstance(own, int | Term) else None
        if value is None:
            return None
        fits = isinstance(own, Term) and own.least >> width == own.greatest >> width
        plain = unsigned(own, width) if fits and position < len(word) else None
        items.append((value, 1 << start))
        whole.append((value if plain is None else plain, 1 << start))
        start += width
    if items == whole:
        return total(0, *items)
    # A field that fits has no upper bits to take away, unless a higher field brings them back.
    return min(total(0, *items), total(0, *whole), key=lambda own: len(form(own)))


def extended(word: Word, width: int, more: int) -> Word:
    """With `more` copies of its top bit."""
    *below, (top, size) = fields(word, width)
    value = signed(top, size)
    return joined([*below, (None if value is None else word_of(value, size + more), size + more)])


def aged(word: Word, samples: int) -> Word:
    """The same word, as it is called after one more frame of that many samples."""
    if isinstance(word, Term):
        return terms.aged(word, samples)
    if isinstance(word, Pointer):
        return _pointer(word.slope, word.offset - word.slope, word.width)
    if isinstance(word, Fields):
        return Fields((aged(own, samples), width) for own, width in word)
    return word


def differ(a: Word, b: Word, width: int) -> bool:
    """Whether they cannot be equal."""
    for x, y, _ in _aligned(a, b, width):
        both = isinstance(x, Pointer) and isinstance(y, Pointer) and x.slope == y.slope
        if x != y and (both or (isinstance(x, int) and isinstance(y, int))):
            return True
    return False


def _aligned(
    a: Word, b: Word, width: int, cuts: Iterable[int] = ()
) -> Iterator[tuple[Word, Word, int]]:
    ends = {*cuts, *_ends(fields(a, width)), *_ends(fields(b, width))}
    start = 0
    for end in sorted(ends):
        yield sliced(a, start, end - start), sliced(b, start, end - start), end - start
        start = end


def _ends(pieces: Iterable[tuple[object, int]]) -> Iterator[int]:
    end = 0
    for _, width in pieces:
        yield (end := end + width)


def common(a: Word, b: Word, width: int) -> Word:
    """What is known of a word that is one of the two."""
    if a == b:
        return a
    if not (isinstance(a, Fields) or isinstance(b, Fields)):
        return None
    return joined((x if x == y else None, size) for x, y, size in _aligned(a, b, width))


def _known_bits(word: Word, width: int) -> int:
    """From the lowest up."""
    numbers = takewhile(lambda piece: isinstance(piece[0], int | Term), fields(word, width))
    return sum(size for _, size in numbers)


def add(a: Word, b: Word, width: int, sign: int = 1) -> Word:
    if isinstance(a, int) and isinstance(b, int):
        return a + sign * b & (1 << width) - 1
    if sign > 0 and isinstance(a, int):
        a, b = b, a
    # A sum that waits in an accumulator must stay the same word, or no state comes round again.
    if b == 0:
        return a
    if sign < 0 and isinstance(a, Pointer) and isinstance(b, Pointer) and a.slope == b.slope:
        return a.offset - b.offset & (1 << width) - 1
    low = fields(a, width)[0][0]
    if isinstance(low, Pointer) and isinstance(b, int):
        moved = _pointer(low.slope, low.offset + sign * b, low.width)
        return joined([(moved, low.width), (None, width - low.width)])
    # No carry goes down.
    known = min(_known_bits(a, width), _known_bits(b, width))
    x, y = (modular(sliced(own, 0, known), known) if known else None for own in (a, b))
    if x is None or y is None:
        return None
    return joined([(word_of(total(0, (x, 1), (y, sign)), known), known), (None, width - known)])


def multiply(a: Word, b: Word, width: int) -> Word:
    if a == 0 or b == 0:
        return 0
    x, y = modular(a, width), modular(b, width)
    return None if x is None or y is None else word_of(terms.product(x, y), width)


def invert(word: Word, width: int) -> Word:
    if isinstance(word, Fields):
        return Fields((invert(own, size), size) for own, size in word)
    return word_of(terms.complement(word), width) if isinstance(word, int | Term) else None


def bitwise(kind: Literal["and", "or", "xor"], a: Word, b: Word, width: int) -> Word:
    if isinstance(a, int) and isinstance(b, int):
        return terms.bitwise(kind, a, b)
    if isinstance(a, int):
        a, b = b, a
    runs = groupby(b >> k & 1 for k in range(width)) if isinstance(b, int) else ()
    cuts = _ends((bit, len(list(run))) for bit, run in runs)
    return joined((_gate(kind, x, y, size), size) for x, y, size in _aligned(a, b, width, cuts))


def _gate(kind: Literal["and", "or", "xor"], a: Word, b: Word, width: int) -> Word:
    for constant, other in ((a, b), (b, a)):
        if constant == 0:
            return 0 if kind == "and" else other
        if constant == (1 << width) - 1:
            return other if kind == "and" else constant if kind == "or" else invert(other, width)
    x, y = unsigned(a, width), unsigned(b, width)
    return None if x is None or y is None else terms.bitwise(kind, x, y)


def _full_adders(a: Word, b: Word, c: Word, width: int) -> tuple[Word, Word]:
    """The sums and the carries. Together they are `a + b + c` again, in the normal form too."""
    x, y, z = ((signed if width > 1 else unsigned)(own, width) for own in (a, b, c))
    if x is None or y is None or z is None:
        return None, None
    whole = total(0, (x, 1), (y, 1), (z, 1))
    if width == 1:
        return terms.low_bits(whole, 1), terms.floor(whole, 1)
    carries, top = terms.majority(x, y, z), 1 << width - 1
    sums = total(0, (whole, 1), (carries, -2), span=(-top, top - 1))
    return word_of(sums, width), word_of(carries, width)


def parity(a: Word, b: Word, c: Word, width: int) -> Word:
    return _full_adders(a, b, c, width)[0]


def majority(a: Word, b: Word, c: Word, width: int) -> Word:
    return _full_adders(a, b, c, width)[1]


def multiplex(zero: Word, one: Word, choice: Word, width: int) -> Word:
    if isinstance(choice, int):
        return one if choice else zero
    flag = unsigned(choice, 1)
    x, y = (own if isinstance(own, int) else modular(own, width) for own in (one, zero))
    if flag is None or x is None or y is None:
        return common(zero, one, width)
    return word_of(terms.select(flag, x, y), width)


def equal(a: Word, b: Word, width: int) -> Word:
    if isinstance(a, int) and isinstance(b, int):
        return int(a == b)
    if differ(a, b, width):
        return 0
    if isinstance(a, Pointer) and a == b:
        return 1
    x, y = modular(a, width), modular(b, width)
    if x is None or y is None:
        return None
    difference = total(0, (x, 1), (y, -1))
    if max(map(abs, terms.bounds(difference))) >> width:
        difference = terms.wrapped(difference, width, 0)
    return terms.is_zero(difference)


def less(a: Word, b: Word, width: int, with_sign: bool) -> Word:
    x, y = ((signed if with_sign else unsigned)(own, width) for own in (a, b))
    return None if x is None or y is None else terms.is_negative(total(0, (x, 1), (y, -1)))


def odd(word: Word, width: int) -> Word:
    """Whether it has an odd number of ones."""
    result: Word = 0
    for bit in range(width):
        result = bitwise("xor", result, sliced(word, bit, 1), 1)
    return result


def shifted(word: Word, count: Word, width: int, left: bool, with_sign: bool) -> Word:
    if not isinstance(count, int):
        return None
    count = min(count, width)
    if left:
        return joined([(0, count), (sliced(word, 0, width - count), width - count)])
    wider = extended(word, width, count) if with_sign else joined([(word, width), (0, count)])
    return sliced(wider, count, width)
