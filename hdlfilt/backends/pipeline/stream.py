"""The flow of beats around a pipeline's operators.

1. A valid bit travels beside each beat, and enables the registers of the stage that it passes.
2. Back-pressure fills a skid register, and the registered flag of that stops every stage at once.
   So no path leads from `m_axis_tready` to an output without a register.
3. With one channel, a held beat is a bubble: it has a valid bit, but enables no register.
"""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from hdlfilt.backends.pipeline.datapath import Clamp, Operators
from hdlfilt.backends.pipeline.flow import FLOW, Flow
from hdlfilt.backends.pipeline.live import LiveCoefficients, channel_rom
from hdlfilt.backends.pipeline.netlist import CONTROLS, HOLD, LIMIT_HIGH, LIMIT_LOW
from hdlfilt.backends.pipeline.pipeline import Pipeline
from hdlfilt.backends.pipeline.remarks import Remarks, legend
from hdlfilt.gateware.bus import Bus
from hdlfilt.gateware.notes import Place, adopt, note, section
from hdlfilt.gateware.parts import Beats, count, register, when, wire
from hdlfilt.graph.graph import Graph
from hdlfilt.realize.coefficient_map import CoefficientMap

_COEFFICIENTS = (
    "The port reads and writes the shadow words. After a commit, each multiplier takes its new "
    "word just before the first beat of the next frame reaches it, so no sample meets a mixture."
)
_CLAMPS = "Clamps that have acted, for CLIPPED"


def build_pipeline(
    pipeline: Pipeline,
    graph: Graph,
    m: Module,
    coefficients: CoefficientMap | None,
    i: Beats,
    o: Beats,
    bus: Bus | None,
) -> None:
    with section(m, "Output"):
        skid_valid = register("skid_valid", "an answer was refused, and waits in the skid register")
    with section(m, FLOW, *legend(pipeline, len(i.samples)), place=Place.CONTROL):
        advance = None if o.ready is None else wire(m, "advance", ~skid_valid, "nothing stalls")
        clear = hold = None
        if pipeline.timing.clears:
            clear = note(Signal(name="beat_clear"), "this beat meets states that are all 0")
        if i.hold is not None:
            text = "this beat changes no state"
            hold = wire(m, "held", i.hold if clear is None else i.hold & ~clear, text)
        if pipeline.timing.gapless:
            always = [None] * pipeline.stages
            flow = Flow(m, pipeline.channels, [Const(1)] * pipeline.stages, always, always, clear)
            done = _filled(m, pipeline.latency)
        else:
            bubble = hold if pipeline.channels == 1 else None
            flow = _gated_flow(m, pipeline, _taken(m, pipeline, i, advance), advance, bubble, clear)
            done = flow.valids[pipeline.latency]

    live = None
    if coefficients and bus:
        with section(m, "Coefficients", _COEFFICIENTS, place=Place.REGISTERS):
            live = LiveCoefficients(m, pipeline, flow, coefficients, bus)
    words = live.word if live else coefficients and channel_rom(m, pipeline, flow, coefficients)
    if clear is not None:
        m.d.comb += clear.eq(Cat(c for c in (i.clear, live and live.clear) if c is not None).any())
    remarks, inputs = Remarks(m, pipeline, graph, coefficients), _inputs(pipeline, i, hold)
    operators = Operators(m, pipeline, remarks, flow, inputs, words or None)
    if live:
        held = hold if pipeline.channels > 1 else None
        with section(m, _CLAMPS):
            adopt(m, _CLAMPS, live.clipped)
            m.d.comb += live.clipped.eq(_any_clamped(m, flow, operators.clamps, held))
    with section(m, "Output"):
        _answer(m, pipeline.channels, o, operators.outputs, done, skid_valid)


def _answer(
    m: Module, channels: int, o: Beats, outputs: Sequence[Value], done: Value, skid_valid: Signal
) -> None:
    assert o.valid is not None
    ports = [*o.samples, *([] if o.railed is None else [o.railed])]
    if o.ready is not None:
        m.d.sync += skid_valid.eq(o.valid & ~o.ready)
        names = (port.name.replace("result", "data") for port in ports)
        skid = [Signal(p.shape(), name=f"skid_{n}") for p, n in zip(ports, names, strict=True)]
        m.d.sync += [old.eq(port) for old, port in zip(skid, ports, strict=True)]
        outputs = [Mux(skid_valid, old, new) for old, new in zip(skid, outputs, strict=True)]
        done = done | skid_valid
    m.d.comb += o.valid.eq(done)
    m.d.comb += [port.eq(value) for port, value in zip(ports, outputs, strict=True)]
    if o.last is not None:
        channel = register("channel", "that of the next answer", range(channels))
        m.d.comb += o.last.eq(channel == channels - 1)
        with m.If(o.valid if o.ready is None else o.valid & o.ready):
            count(m, channel, channels)


def _inputs(pipeline: Pipeline, i: Beats, hold: Value | None) -> dict[str, Value]:
    names = [name for name, cell in pipeline.by_name.items() if cell.operator.kind == "input"]
    inputs = dict(zip(sorted(set(names) - set(CONTROLS), key=_lane), i.samples, strict=True))
    word = pipeline.outputs[0].operator.format
    ends = (Const(end, signed(word.width)) for end in word.limits)
    inputs[LIMIT_LOW], inputs[LIMIT_HIGH] = i.limits or ends
    return inputs if hold is None else inputs | {HOLD: hold}


def _lane(name: str) -> tuple[int, str]:
    """Sorts the samples' names, which differ only in the number at their end."""
    return len(name), name


def _filled(m: Module, latency: int) -> Value:
    """Counts up to its top bit while the pipeline fills."""
    bits = latency.bit_length()
    filling = Signal(bits + 1, init=(1 << bits) - latency, name="filling")
    note(filling, "its top bit is set once the first answer is out")
    with m.If(~filling[-1]):
        m.d.sync += filling.eq(filling + 1)
    return filling[-1]


def _taken(m: Module, pipeline: Pipeline, i: Beats, advance: Value | None) -> Value:
    """Whether stage 0 holds a beat. It drives `i.ready`."""
    if i.ready is None or i.valid is None:
        return Const(1) if i.valid is None else i.valid
    interval = pipeline.timing.interval
    if interval == 1:
        m.d.comb += i.ready.eq(advance)
        return i.valid
    pause = Signal(range(interval), name="pause")
    note(pause, "clocks until the next beat can be taken")
    rested = pause == 0
    with when(m, advance):
        with m.If(~rested):
            m.d.sync += pause.eq(pause - 1)
        with m.Elif(i.valid):
            m.d.sync += pause.eq(interval - 1)
    m.d.comb += i.ready.eq(advance & rested)
    return wire(m, "taken", i.valid & rested, "a beat is in stage 0")


def _gated_flow(
    m: Module,
    pipeline: Pipeline,
    taken: Value,
    advance: Value | None,
    bubble: Value | None,
    clear: Signal | None,
) -> Flow:
    def chain(first: Value, name: str, length: int, text: str) -> list[Value]:
        flags = [register(f"{name}_{k}", f"{text} is in stage {k}") for k in range(1, length)]
        with when(m, advance):
            m.d.sync += [new.eq(old) for new, old in zip(flags, [first, *flags], strict=False)]
        return [first, *flags]

    def enables(flags: list[Value], name: str) -> list[Value]:
        if advance is None:
            return flags
        return [
            wire(m, f"{name}_{k}", flag & advance, f"it leaves stage {k}")
            for k, flag in enumerate(flags)
        ]

    valids = chain(taken, "valid", max(pipeline.stages, pipeline.latency + 1), "a beat")
    moves = steps = enables(valids, "step" if bubble is None else "move")
    if bubble is not None:
        steps = enables(
            chain(taken & ~bubble, "live", pipeline.stages, "a beat that is not held"), "step"
        )
    return Flow(m, pipeline.channels, valids, moves, steps, clear)


def _any_clamped(m: Module, flow: Flow, clamps: Sequence[Clamp], hold: Signal | None) -> Value:
    """A clock after a clamp has changed a value. The register keeps this out of the loops' time."""
    flags = []
    for cell, acts, difference in clamps:
        if cell.operator.echo:
            continue
        if (step := flow.steps[cell.stage]) is not None:
            acts &= step
        if hold is not None:
            # What works ahead does so on the states that its channel's last beat left.
            beats = cell.lag if cell.lag > 0 else cell.lag % flow.channels
            acts &= ~flow.at(flow.ago(hold, beats), cell.stage)
        flag = register(f"{cell.operator.name}_was_clipped", "its clamp acted a clock ago")
        m.d.sync += flag.eq(acts)
        if difference is not None:
            text = "how far it was above its upper limit"
            name = f"{cell.operator.name}_last_excess"
            bits = register(name, text, len(difference), reset_less=True)
            m.d.sync += bits.eq(difference)
            flag &= bits.any()
        flags.append(flag)
    return Cat(flags).any() if flags else Const(0)
