"""One run of the netlist from a reset, on numbers or on variables, and what it shows."""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdlfilt.core.manifest import Manifest
from hdlfilt.core.model import Model
from hdlfilt.core.ports import clock_port, control_ports, lane_bits
from hdlfilt.core.register_map import addresses, commit_word
from hdlfilt.verify.prover import terms
from hdlfilt.verify.prover.memory import Memory, Value
from hdlfilt.verify.prover.netlist import Cell, Netlist, State, unchanged
from hdlfilt.verify.prover.ports import (
    ANSWER,
    CLEAR,
    DATA,
    HOLD,
    LAST,
    NUMBERS,
    OFFERED,
    RAILED,
    READY,
    SINK_READY,
    VALID,
    Inputs,
    Ports,
)
from hdlfilt.verify.prover.start import IDLE_BUS, load
from hdlfilt.verify.prover.terms import Number
from hdlfilt.verify.prover.words import Word

#: A port and a beat's number, with the clock if no beat is offered; or "word" and an address.
Name = tuple[str, int] | tuple[str, int, int]
#: Gives the word, not negative, for a name and a number of bits.
Numbers = Callable[[Name, int], Number]


@dataclass(frozen=True)
class Traffic:
    """What the source and the sink do. Where it says nothing, they are eager."""

    #: For each clock: `VALID`, `SINK_READY`, `HOLD` and `CLEAR`.
    clocks: Sequence[Mapping[str, Word]]
    #: Whether other coefficient words are loaded first.
    loads: bool = False
    #: If it was found in a retimed core: by so many clocks the sink acts later.
    lag: int = 0


class _Clock(NamedTuple):
    state: State
    inputs: Inputs
    outputs: dict[str, Word]
    taken: bool


def _power_up(netlist: Netlist) -> State:
    source, cells = random.Random(1), netlist.cells

    def value(register: Cell) -> Value:
        if (write := cells[register.inputs[0]]).kind != "write":
            return source.getrandbits(register.width)
        size, width = write.options[1], cells[write.inputs[2]].width
        return Memory({address: source.getrandbits(width) for address in range(size)})

    return tuple(value(cells[k]) for k in netlist.registers)


class Run:
    def __init__(self, netlist: Netlist, manifest: Manifest) -> None:
        self.netlist, self.manifest, self.io = netlist, manifest, manifest.io
        self.step = netlist.compiled(cached=False)(unchanged)
        self.trace: list[_Clock] = []
        #: The coefficient words that were loaded.
        self.sets: list[list[Number]] = []
        #: The beat that waits to be taken, and what the inputs hold when nothing else is said.
        self.offer: Inputs = {}
        self.quiet: Inputs = {}

    def play(self, traffic: Traffic, numbers: Numbers, drain: bool = True) -> None:
        """Registers power up at random. It ends early where a handshake is not a plain number."""
        self.state, ports = _power_up(self.netlist), Ports(self.io)
        self.trace, self.sets, self.numbers, self.beats, self.offer = [], [], numbers, 0, {}
        timing, registers = self.manifest.timing, self.manifest.registers
        self.wait, self.quiet = 1 + timing.startup_clocks, dict.fromkeys(self.netlist.inputs, 0)
        self._clock(ports.reset(True), taken=False)
        self.quiet |= ports.reset(False) | IDLE_BUS
        if traffic.loads and registers:
            every = (addresses(registers, number) for number in range(registers.sets))
            self.sets = [
                [numbers(("word", at), registers.word_bits) for at in own] for own in every
            ]
            silence = ports.silence() | {VALID: 0, SINK_READY: 1}
            flows = self.io.interface == "continuous"
            load(lambda bus: self._clock(silence | bus, flows), self.manifest, self.sets, spare=0)
        for now in self._shifted(traffic):
            if not self._stream(now):
                return
        longest = 2 * timing.latency_clocks + 2 * timing.clocks_per_beat * self.io.channels
        for _ in range(longest * drain):
            self._stream({VALID: int(self.beats % self.io.channels > 0)})

    def _shifted(self, traffic: Traffic) -> Iterator[dict[str, Word]]:
        """A retimed pipeline ignores its source in the clock after a refused answer."""
        if not traffic.lag:
            yield from map(dict, traffic.clocks)
            return
        sinks = [1] * traffic.lag + [own.get(SINK_READY) for own in traffic.clocks]
        sources = [
            own
            for own, last in zip(traffic.clocks, sinks[traffic.lag - 1 :], strict=False)
            if last != 0
        ]
        for sink, last in zip(sinks, [1, *sinks], strict=False):
            yield {**(sources.pop(0) if sources and last != 0 else {}), SINK_READY: sink}

    def _stream(self, now: Mapping[str, Word]) -> bool:
        """A beat that is offered stays as it is until it is taken."""
        interface, inputs = self.io.interface, self.netlist.inputs
        if not self.offer:
            valid = now.get(VALID) != 0 or interface == "continuous"
            valid &= interface == "axis" or self.wait <= 0
            own: Inputs = {VALID: int(valid), HOLD: now.get(HOLD) or 0, CLEAR: now.get(CLEAR) or 0}
            for name in inputs.keys() & NUMBERS:
                when: Name = (name, self.beats) if valid else (name, self.beats, len(self.trace))
                own[name] = self.numbers(when, self.netlist.cells[inputs[name]].width)
            self.offer = own
        sink = int(interface != "axis" or now.get(SINK_READY) != 0)
        outputs = self._clock(self.offer | {SINK_READY: sink}, bool(self.offer[VALID]))
        if self.trace[-1].taken or not self.offer[VALID]:
            self.offer = {}
        return isinstance(outputs[OFFERED], int) and isinstance(outputs.get(READY, 1), int)

    def _clock(self, inputs: Inputs, taken: bool) -> dict[str, Word]:
        before, inputs = self.state, self.quiet | inputs
        self.state, outputs = self.step(before, inputs)
        taken &= outputs.get(READY, 1) == 1
        self.trace.append(_Clock(before, inputs, outputs, taken))
        self.beats += taken
        self.wait = (self.manifest.timing.clocks_per_beat if taken else self.wait) - 1
        return outputs

    def fault(self) -> tuple[int, str] | None:
        """The first clock in which a run on numbers differs from the model, and how."""
        io, width = self.io, lane_bits(self.io.output_bits)
        lanes, least = io.output_samples_per_clock, -(io.output_format == "signed") << width - 1
        (samples, railed), given, stalled, beats = self._expected(), 0, False, 0
        for clock, (_, inputs, outputs, taken) in enumerate(self.trace[1:], 1):
            offered, answer = outputs[OFFERED], outputs[ANSWER]
            if not isinstance(offered, int):
                return None
            if stalled and not offered:
                return clock, "an answer is withdrawn during a stall"
            if (
                offered
                and given
                >= io.answers(-(-beats // io.channels) * io.samples_per_clock) * io.channels
            ):
                return clock, "an answer comes that no beat has asked for"
            for lane, wanted in enumerate(samples[given : given + lanes] if offered else ()):
                got = (
                    terms.wrapped(answer >> lane * width, width, least)
                    if isinstance(answer, int)
                    else wanted
                )
                if got != wanted:
                    return clock, f"sample {given + lane} is {got} where the graph gives {wanted}"
            flags = {
                LAST: given % io.channels == io.channels - 1,
                RAILED: any(railed[given : given + 1]),
            }
            for name, wanted in flags.items() if offered and given < len(samples) else ():
                if outputs.get(name) == 1 - wanted:
                    return clock, f"{name} is {1 - wanted} beside sample {given}"
            stalled, beats = bool(offered and not inputs[SINK_READY]), beats + taken
            given += lanes * (offered and not stalled)
        return None

    def _expected(self) -> tuple[list[int], list[bool]]:
        """The model's answers to all whole frames."""
        io, model, registers = self.io, Model(self.manifest), self.manifest.registers
        beats: list[Any] = [own.inputs for own in self.trace if own.taken]
        beats = beats[: len(beats) - len(beats) % io.channels]
        if registers and self.sets:
            for number, own in enumerate(self.sets):
                for address, word in zip(addresses(registers, number), own, strict=True):
                    model.write(address, terms.evaluate(word, {}))
            model.write(registers.control, commit_word(registers, clear=False))

        def codes(name: str, lanes: Sequence[int]) -> np.ndarray:
            flag = name in (HOLD, CLEAR)
            bits, coding = (
                (io.output_bits, io.output_format)
                if "limit" in name
                else (io.input_bits, io.input_format)
            )
            fields = (own[name] >> lane * lane_bits(bits) for own in beats for lane in lanes)
            least = -(coding == "signed" and not flag) << bits - 1
            return np.array([terms.wrapped(own, bits, least) for own in fields], np.int64)

        count = io.samples_per_clock
        controls = {own.name: codes(own.name, [0] * count) for own in control_ports(io)}
        return model(codes(DATA, range(count)), **controls).tolist(), model.railed.tolist()

    def waveform(self, last: int) -> bytes:
        """As a VCD file, up to that clock."""
        netlist, clock = self.netlist, clock_port(self.io)
        shown = {name: k for name, k in (netlist.wires | netlist.inputs).items() if name != clock}
        lines = ["$timescale 1ns $end", f"$scope module {self.manifest.name} $end"]
        lines += [f"$var wire 1 c {clock} $end"]
        lines += [
            f"$var wire {netlist.cells[k].width} w{k} {name} $end" for name, k in shown.items()
        ]
        lines += ["$upscope $end", "$enddefinitions $end"]
        before: dict[int, str] = {}
        for time, (state, inputs, _, _) in enumerate(self.trace[: last + 1]):
            given: dict[int, Value] = {k: inputs[name] for name, k in netlist.inputs.items()}
            values = netlist.evaluate(given | dict(zip(netlist.registers, state, strict=True)))
            now = {
                k: f"{values[k]:b}" if isinstance(values[k], int) else "x" for k in shown.values()
            }
            lines += [f"#{10 * time}", "1c"]
            lines += [f"b{text} w{k}" for k, text in now.items() if before.get(k) != text]
            lines += [f"#{10 * time + 5}", "0c"]
            before = now
        return "\n".join([*lines, ""]).encode()
