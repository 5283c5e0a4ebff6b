"""The bit-exact model as C."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from hdlfilt.graph.steps import Product, Step

#: A delay line up to this long is moved word by word, so that it can live in registers. A longer
#: one is a ring.
_UNROLLED = 8


@dataclass(frozen=True)
class Source:
    """`state_type` declares `PREFIX_word` and `PREFIX_state`; `step` defines `advance`.

    `advance(state, x)` takes and returns two's complement samples; with limits it is
    `advance(state, x, low, high, &railed)`. Where not all samples are treated alike, a last
    argument gives the sample's place in their cycle. Several programs give `advance_0`, `advance_1`
    and so on. The state is an array of words, each node's past in turn and the latest first, and
    then one word that counts as a flag for clamping. Last, a `uint32_t` for each ring tells where
    its latest word is.
    """

    state_type: str
    step: str
    word_bytes: int


class _Plain:
    """Arithmetic in `int64_t`."""

    def number(self, value: int) -> str:
        return str(value) if abs(value) < 1 << 31 else f"INT64_C({value})"

    def from_sample(self, text: str) -> str:
        return text

    to_sample = from_sample

    def shift(self, text: str, right: int) -> str:
        return f"({text} >> {right})" if right else text

    def field(self, text: str, bits: int) -> str:
        return f"({text} & {self.number((1 << bits) - 1)})"

    def times(self, text: str, factor: int) -> str:
        return f"({text} * {self.number(factor)})" if factor != 1 else text

    def add(self, total: str, text: str, sign: int) -> str:
        return f"{total} {'+' if sign > 0 else '-'}= {text};"

    def less(self, first: str, second: str) -> str:
        return f"{first} < {second}"


class _Wide(_Plain):
    """Arithmetic through the functions of wide.c."""

    def __init__(self, limbs: int) -> None:
        self.limbs = limbs

    def number(self, value: int) -> str:
        limbs = (value >> 32 * k & 0xFFFFFFFF for k in range(self.limbs))
        return f"WIDE({', '.join(f'{limb:#x}u' if limb else '0' for limb in limbs)})"

    def from_sample(self, text: str) -> str:
        return f"wide_from({text})"

    def to_sample(self, text: str) -> str:
        return f"wide_to({text})"

    def shift(self, text: str, right: int) -> str:
        return f"wide_shift({text}, {right})" if right else text

    def field(self, text: str, bits: int) -> str:
        return f"wide_and({text}, {self.number((1 << bits) - 1)})"

    def times(self, text: str, factor: int) -> str:
        return f"wide_times({text}, {self.number(factor)})" if factor != 1 else text

    def add(self, total: str, text: str, sign: int) -> str:
        return f"{total} = wide_{'add' if sign > 0 else 'subtract'}({total}, {text});"

    def less(self, first: str, second: str) -> str:
        return f"wide_less({first}, {second})"


def _bits_needed(program: Sequence[Step]) -> int:
    def size(product: Product) -> int:
        bits = product.bits or max(program[product.source].width - product.drop, 1)
        return abs(product.factor) << (bits + max(-product.shift, 0))

    totals = (abs(step.offset) + sum(map(size, step.products)) for step in program)
    shifts = (max(p.shift, p.drop, step.shift) for step in program for p in step.products)
    return max(*(t.bit_length() for t in totals), *(s.width for s in program), *shifts) + 1


def is_ring(depth: int) -> bool:
    return depth > _UNROLLED


def _past(step: Step, delay: int) -> str:
    if is_ring(step.depth):
        return f"state->{step.name}[(state->{step.name}_latest + {delay - 1}) % {step.depth}]"
    return f"state->{step.name}[{delay - 1}]"


def _product(product: Product, program: Sequence[Step], c: _Plain) -> str:
    source = program[product.source]
    text = c.shift(_past(source, product.delay) if product.delay else source.name, product.drop)
    if product.bits is not None:
        text = c.field(text, product.bits)
    text = c.times(text, product.factor << max(-product.shift, 0))
    return c.shift(text, max(product.shift, 0))


def _clamp(step: Step, program: Sequence[Step], limits: bool, c: _Plain) -> list[str]:
    name, flag = step.name, f"state->clipped = {c.number(1)};"
    if step.rail is not None and limits:
        low, high = (c.times(c.from_sample(own), 1 << step.rail) for own in ("low", "high"))
        return [
            f"before = {name};",
            f"if ({c.less(name, low)}) {name} = {low};",
            f"if ({c.less(high, name)}) {name} = {high};",
            f"*railed = {c.less(name, 'before')} || {c.less('before', name)};",
            f"if (*railed) {flag}",
        ]
    if step.rail is None and not step.saturate:
        return []
    top = 1 << (step.width if step.rail is None else program[-1].width) - 1
    least, greatest = (c.number(word << (step.rail or 0)) for word in (-top, top - 1))
    tests = (c.less(name, least), least), (c.less(greatest, name), greatest)
    return [f"if ({test}) {{ {name} = {limit}; {flag} }}" for test, limit in tests]


def _if(condition: str, lines: list[str]) -> list[str]:
    return [f"if ({condition}) {{", *(f"    {line}" for line in lines), "}"]


def _when(period: int, phase: int, lines: list[str]) -> list[str]:
    if period == 1 or not lines:
        return lines
    return _if(f"phase % {period} == {phase}", lines)


def _sum(step: Step, program: Sequence[Step], c: _Plain) -> list[str]:
    name, lines = step.name, []
    for product in step.products:
        period, line = (
            program[product.source].period,
            c.add(name, _product(product, program, c), product.sign),
        )
        always = step.period % period == 0 and not product.phase
        lines += [line] if always else _when(period, product.phase, [line])
    if step.shift:
        lines.append(f"{name} = {c.shift(name, step.shift)};")
    if step.wrap:
        half = c.number(1 << step.width - 1)
        lines += [
            c.add(name, half, 1),
            f"{name} = {c.field(name, step.width)};",
            c.add(name, half, -1),
        ]
    return lines


def _advance(program: Sequence[Step], name: str, prefix: str, limits: bool, c: _Plain) -> list[str]:
    word = f"{prefix}_word"
    body = [f"{word} {program[0].name} = {c.from_sample('sample')}{', before' * limits};"]
    for step in program[1:]:
        body.append(f"{word} {step.name} = {c.number(step.offset)};")
        lines = _when(step.period, 0, _sum(step, program, c) + _clamp(step, program, limits, c))
        lanes = sum(own << lane for lane, own in enumerate(step.active))
        body += _if(f"{lanes:#x}u >> phase & 1", lines) if step.active else lines
    for step in (own for own in program if own.depth):
        past = f"state->{step.name}"
        if is_ring(step.depth):
            moves = [f"{past}_latest = ({past}_latest + {step.depth - 1}) % {step.depth};"]
        else:
            moves = [f"{past}[{k}] = {past}[{k - 1}];" for k in range(step.depth - 1, 0, -1)]
        body += _when(step.period, 0, [*moves, f"{_past(step, 1)} = {step.name};"])
    # A gain of 0 leaves a word unread, and compilers warn of that.
    read = {product.source for step in program for product in step.products}
    body += [f"(void){step.name};" for k, step in enumerate(program[:-1]) if k not in read]
    body += ["(void)state;", f"return {c.to_sample(program[-1].name)};"]
    more = ", int64_t low, int64_t high, int *railed" * limits
    more += ", uint32_t phase" * any(step.period > 1 or step.active for step in program)
    head = f"static inline int64_t {name}({prefix}_state *state, int64_t sample{more})"
    return [head, "{", *(f"    {line}" for line in body), "}"]


def c_source(programs: Sequence[Sequence[Step]], prefix: str, limits: bool = False) -> Source:
    """The programs are of one graph, and differ only in their constants."""
    bits = max(map(_bits_needed, programs))
    limbs = max(-(-bits // 32), 4)
    word = f"{prefix}_word"
    c = _Plain() if bits <= 63 else _Wide(limbs)
    word_type = "int64_t" if bits <= 63 else f"struct {{ uint32_t limb[{limbs}]; }}"
    state = [
        f"typedef {word_type} {word};",
        "",
        "typedef struct {",
        *(f"    {word} {step.name}[{step.depth}];" for step in programs[0] if step.depth),
        f"    {word} clipped;",
        *(f"    uint32_t {step.name}_latest;" for step in programs[0] if is_ring(step.depth)),
        f"}} {prefix}_state;",
    ]
    functions = [
        "\n".join(_advance(own, "advance" + f"_{k}" * (len(programs) > 1), prefix, limits, c))
        for k, own in enumerate(programs)
    ]
    if bits > 63:
        helpers = (files(__package__) / "wide.c").read_text()
        functions.insert(0, f"#define LIMBS {limbs}\ntypedef {word} wide;\n{helpers}".rstrip())
    return Source("\n".join(state), "\n\n".join(functions), 8 if bits <= 63 else 4 * limbs)
