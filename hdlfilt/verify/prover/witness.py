"""Looking for an input that shows a core wrong, once its proof has failed.

Noise is tried first, on the way to where the proof failed and in random traffic. Then come the
worst inputs of any sum that may overflow. A fault that these do not show hides behind a condition
that they never met, so the solver is asked for inputs that flip each flag which has stood still. A
candidate counts only if a run of the netlist on plain numbers differs from the bit-exact model.
"""

import random
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hdlfilt.core.manifest import CoreIo, Manifest
from hdlfilt.core.ports import lane_bits
from hdlfilt.verify.prover import terms, words
from hdlfilt.verify.prover.netlist import Netlist
from hdlfilt.verify.prover.ports import CLEAR, HOLD, NUMBERS, SINK_READY, VALID, Ports
from hdlfilt.verify.prover.replay import Name, Run, Traffic
from hdlfilt.verify.prover.search import Suspect
from hdlfilt.verify.prover.solver import tell_apart
from hdlfilt.verify.prover.terms import HIGH, LOW, SAMPLE, NotProven, Number, Term

#: Clocks times cells of a run on noise, and of the longest that is replayed at all.
_NOISE, _MOST_WORK = 300_000, 10_000_000
#: Frames that the solver may choose, beyond the latency.
_FRAMES = 12
#: Frames of one kind of noise.
_TURN = 10
#: For all questions to the solver, and for each.
_SECONDS, _EACH = 30, 3


class Witness(NamedTuple):
    what: str
    #: As a VCD file.
    waveform: bytes


def _noise(io: CoreIo, chosen: Mapping[Hashable, int], name: Name, bits: int) -> Number:
    """By turns loud noise, quiet noise and either rail, and mostly within the widest limits."""
    if name in chosen:
        return chosen[name]
    port, number, source = name[0], name[1], random.Random(repr(name))
    if port not in NUMBERS:
        return source.getrandbits(bits) >> source.choice([0, bits // 2])
    limit, word = port in (LOW, HIGH), 0
    size, coding = (io.output_bits, io.output_format) if limit else (io.input_bits, io.input_format)
    top, turn = 1 << size - 1, number // (_TURN * io.channels) % 4
    for low in range(0, bits, lane_bits(size)):
        loud = source.randrange(-top, top)
        value = (loud, loud >> size // 2, -top, top - 1)[turn]
        if limit and source.random() < 0.7:
            value = -top if port == LOW else top - 1
        word |= (value + top * (coding == "offset")) % (2 * top) << low
    return word


def _variable(name: Name, bits: int) -> Number:
    return terms.variable(name, 0, 0, (1 << bits) - 1)


def _full_scale(io: CoreIo, signs: Sequence[int]) -> dict[Hashable, int]:
    """The words of the beats in which every channel's filter gets these signs."""
    top, lanes, ports = 1 << io.input_bits - 1, io.samples_per_clock, Ports(io)
    limit = 1 << io.output_bits - 1

    def number(name: str, time: int) -> int:
        if name in (LOW, HIGH):
            return -limit if name == LOW else limit - 1
        sign = -signs[time] if name == SAMPLE and "setpoint" in io.controls else signs[time]
        return sign if io.input_format == "pdm" else top - 1 if sign > 0 else -top

    return {
        (name, frame * io.channels + channel): word
        for frame in range(len(signs) // lanes)
        for name, word in ports.beat(number, range(frame * lanes, (frame + 1) * lanes), 0).items()
        for channel in range(io.channels)
        if isinstance(word, int)
    }


def find_witness(
    netlist: Netlist, manifest: Manifest, doubt: Suspect, lag: int, loads: bool
) -> Witness | None:
    """The `doubt` arose in a core that is retimed by `lag`, after any words if it `loads`."""
    steered = netlist.fed_by([*NUMBERS, "cfg_wdata", "s_axil_wdata"])
    flags = {k for k in steered if netlist.cells[k].width == 1}
    flags &= netlist.before(
        netlist.outputs[name] for name in netlist.outputs if name[:2] in ("m_", "ra")
    )
    run = Run(
        replace(netlist, outputs={**netlist.outputs, **{f"#{k}": k for k in sorted(flags)}}),
        manifest,
    )
    io, timing, source = manifest.io, manifest.timing, random.Random(0)
    frame = timing.clocks_per_beat * io.channels
    few = timing.startup_clocks + timing.latency_clocks + _FRAMES * frame
    odds = {VALID: 0.75, SINK_READY: 0.75, HOLD: 0.1, CLEAR: 0.05}
    mixed = [
        {name: int(source.random() < odd) for name, odd in odds.items()}
        for _ in range(max(_NOISE // len(netlist.cells), 4 * few))
    ]
    way = Traffic([*doubt.path.clocks(), *[{}] * few], loads, lag)
    seen: dict[str, set[object]] = {f"#{k}": set() for k in sorted(flags)}
    with suppress(NotProven):
        for traffic in (way, Traffic(mixed, loads)):
            if len(traffic.clocks) * len(netlist.cells) > _MOST_WORK:
                continue
            if found := _shown(run, traffic, {}):
                return found
            for name, values in seen.items():
                values.update(clock.outputs[name] for clock in run.trace[few // 2 :])
        still = {name: int(1 in values) for name, values in seen.items() if not values >= {0, 1}}
        deadline = time.monotonic() + _SECONDS
        for signs in () if loads else doubt.peaks:
            steady = Traffic([{}] * (len(signs) // io.samples_per_clock * frame + few))
            fits = len(steady.clocks) * len(netlist.cells) <= _MOST_WORK // len(doubt.peaks)
            if fits and (found := _shown(run, steady, _full_scale(io, signs))):
                return found
        for clocks in (way.clocks[: 2 * few], mixed[: 2 * few]):
            for chosen in _flips(run, traffic := replace(way, clocks=clocks), still, deadline):
                if found := _shown(run, traffic, chosen):
                    return found
    return None


def _shown(run: Run, traffic: Traffic, chosen: Mapping[Hashable, int]) -> Witness | None:
    run.play(traffic, partial(_noise, run.io, chosen))
    if (fault := run.fault()) is None:
        return None
    clock, what = fault
    return Witness(f"{clock} clocks after a reset, {what}", run.waveform(clock))


def _flips(
    run: Run, traffic: Traffic, still: Mapping[str, int], deadline: float
) -> Iterator[dict[Hashable, int]]:
    """Inputs that give one of these flags another value, at any time so far. Small questions come
    first, and a flag that has been flipped twice is left alone."""
    if not still or time.monotonic() > deadline:
        return
    run.play(traffic, _variable, drain=False)
    questions = []
    for name, usual in still.items():
        bits = (words.unsigned(clock.outputs[name], 1) for clock in run.trace)
        terms_so_far = list(dict.fromkeys(own for own in bits if isinstance(own, Term)))
        picks = (2**power - 1 for power in range(len(terms_so_far).bit_length()))
        questions += [(terms_so_far[k], usual, name, k) for k in picks]
    flipped, asked = dict.fromkeys(still, 0), set()
    for term, usual, name, _ in sorted(questions, key=lambda own: (own[0].depth, own[3])):
        if time.monotonic() > deadline:
            return
        if flipped[name] < 2 and term not in asked:
            asked.add(term)
            with suppress(NotProven):
                if (values := tell_apart(term, usual, 1, _EACH)) is not None:
                    flipped[name] += 1
                    yield {own.parts[0]: value for own, value in values.items()}
