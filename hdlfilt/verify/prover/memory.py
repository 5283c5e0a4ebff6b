"""What is known of a RAM's words."""

from collections.abc import Mapping
from functools import cache

from hdlfilt.verify.prover import words
from hdlfilt.verify.prover.words import Pointer, Word


class Memory:
    """Words by address. Any other may hold anything. Equal memories are one object."""

    __slots__ = ("known",)

    def __init__(self, known: Mapping[Word, Word]) -> None:
        self.known = known


_memories: dict[frozenset[tuple[Word, Word]], Memory] = {}


def forget() -> None:
    _memories.clear()
    _differ.cache_clear()


def _memory(known: Mapping[Word, Word]) -> Memory | None:
    return _memories.setdefault(frozenset(known.items()), Memory(known)) if known else None


def _is_inside(address: Word, bits: int, size: int) -> bool:
    """Synthesis may fold an address beyond the last word onto any."""
    parts = words.fields(address, bits)
    last = words.joined((own if isinstance(own, int) else (1 << n) - 1, n) for own, n in parts)
    return isinstance(last, int) and last < size


def _is_exact(address: Word, bits: int, size: int) -> bool:
    """Whether it names one word."""
    known = all(isinstance(own, int | Pointer) for own, _ in words.fields(address, bits))
    return known and _is_inside(address, bits, size)


def read(memory: Memory | None, address: Word) -> Word:
    return memory.known.get(address) if memory else None


_differ = cache(words.differ)


def _spared(memory: Memory, address: Word, bits: int) -> dict[Word, Word]:
    plain = isinstance(address, int)
    return {
        own: word
        for own, word in memory.known.items()
        if (own != address if plain and isinstance(own, int) else _differ(own, address, bits))
    }


def erase(
    memory: Memory | None, address: Word, enable: Word, bits: int, size: int
) -> Memory | None:
    """Without every word that a write may hit."""
    if memory is None or enable == 0:
        return memory
    if not _is_inside(address, bits, size):
        return None
    return _memory(_spared(memory, address, bits))


def write(
    memory: Memory | None, address: Word, word: Word, enable: Word, bits: int, size: int
) -> Memory | None:
    """`word` is what the address holds afterwards, whether the write takes place or not."""
    if enable == 0:
        return memory
    rest = erase(memory, address, enable, bits, size)
    if word is None or not _is_exact(address, bits, size):
        return rest
    return _memory({**(rest.known if rest else {}), address: word})


#: What a register can hold.
Value = Word | Memory


def aged(value: Value, samples: int) -> Value:
    if not isinstance(value, Memory):
        return words.aged(value, samples)
    items = value.known.items()
    return _memory({words.aged(own, samples): words.aged(word, samples) for own, word in items})


def common(a: Value, b: Value, width: int) -> Value:
    """What is known of a register that holds one of the two."""
    if isinstance(a, Memory) and isinstance(b, Memory):
        return _memory({own: word for own, word in a.known.items() if b.known.get(own) == word})
    return None if isinstance(a, Memory) or isinstance(b, Memory) else words.common(a, b, width)
