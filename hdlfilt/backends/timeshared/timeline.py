"""The handshakes of a time-shared core, and how far each beat has got.

A beat is taken in its clock 0, and from then on moves in step with the clock. Only an answer that
finds the one before still waiting stops it, and with it the whole core.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from hdlfilt.gateware.parts import Beats, count, register, when, wire


@dataclass(frozen=True)
class PerBeat:
    """A value that is right for a beat from its clock `first` to its clock `last`."""

    value: Signal
    first: int
    last: int


def stalls(period: int, latency: int) -> bool:
    """Whether a beat can be taken before the last one's answer has left."""
    return latency >= period


class Timeline:
    """Beats are at least `period` clocks apart. None is taken while `asleep`.

    A beat with several answers has all but the last ready in the clocks `earlier`. Unless it is
    `counted`, each clock has a flip-flop of its own, which then needs no decoder.
    """

    def __init__(
        self,
        m: Module,
        period: int,
        latency: int,
        i: Beats,
        o: Beats,
        asleep: Value | None = None,
        earlier: Sequence[int] = (),
        *,
        counted: bool = True,
    ) -> None:
        assert i.valid is not None and o.valid is not None
        self.m, self.period, self.latency = m, period, latency
        self.take = register("take", "a beat is taken: its clock 0")
        #: Low while the core stands still. None where it never does.
        self.run = None
        if o.ready is not None and stalls(period, latency):
            self.run = register("run", "low while an answer waits for the one before to leave")
        self._pulses: dict[int, Value] = {0: self.take}
        self._counters: dict[int, tuple[Signal, Value]] = {}
        self._copies: dict[tuple[int, int], Signal] = {}
        self.idle = wire(m, "idle", self.counter(0)[0] == 0) if counted else self._one_hot()

        waiting, done = register("result_valid", "an answer is offered"), self.at(latency - 1)
        if earlier:
            done = self.at_any("answering", [*earlier, latency - 1])
        #: High in the clock before an answer is offered.
        self.answering = done
        m.d.comb += o.valid.eq(waiting)
        ready = self.idle if asleep is None else self.idle & ~asleep
        if self.run is not None:
            m.d.comb += self.run.eq(~(done & waiting))
            ready, done = ready & self.run, done & self.run
        elif o.ready is not None:
            ready &= ~waiting
        if i.ready is not None:
            m.d.comb += i.ready.eq(ready)
        m.d.comb += self.take.eq(i.valid & ready)
        m.d.sync += waiting.eq(done if o.ready is None else done | waiting & ~o.ready)

    def _one_hot(self) -> Signal:
        """Returns whether a beat may come."""
        clocks = max(self.period, self.latency)
        flags = register("in_clock", "bit k: a beat is in its clock k; `take` is clock 0", clocks)
        self.update(flags, Cat(Const(0, 1), self.take, flags[1:-1]))
        self._pulses |= {clock: flags[clock] for clock in range(1, clocks)}
        idle = register("idle", "the next beat may come", init=1)
        self.update(idle, self.at(self.period - 1) | idle & ~self.take)
        return idle

    def running(self, condition: Value | None = None) -> Value:
        """`condition`, unless the core stands still."""
        if self.run is None or condition is self.take:
            return Const(1) if condition is None else condition
        return self.run if condition is None else self.run & condition

    def update(self, target: Signal, value: Value, condition: Value | None = None) -> None:
        with when(self.m, self.running(condition)):
            self.m.d.sync += target.eq(value)

    def register(
        self, name: str, value: Value, condition: Value | None = None, *, reset: bool = False
    ) -> Signal:
        target = Signal(value.shape(), name=name, reset_less=not reset)
        self.update(target, value, condition)
        return target

    def delayed(self, name: str, value: Value, clocks: int, *, reset: bool = False) -> Value:
        for clock in range(1, clocks + 1):
            value = self.register(f"{name}_d{clock}", value, reset=reset)
        return value

    def at(self, clock: int) -> Value:
        """High while a beat is in that clock. Beyond the counter, flags pass it on."""
        for own in range(min(clock, self.period - 1), clock + 1):
            if own in self._pulses:
                continue
            if own < self.period:
                self._pulses[own] = wire(self.m, f"at_clock_{own}", self.counter(0)[0] == own)
            else:
                before = self._pulses[own - 1]
                self._pulses[own] = self.register(f"in_clock_{own}", before, reset=True)
        return self._pulses[clock]

    def at_any(self, name: str, clocks: Sequence[int]) -> Value:
        return wire(self.m, name, Cat(map(self.at, clocks)).any())

    def counter(self, origin: int) -> tuple[Signal, Value]:
        """A count of one period from a beat's clock `origin`, and its next value."""
        if origin not in self._counters:
            name = f"clocks_from_{origin}" if origin else "beat_clock"
            text = f"counts from a beat's clock {origin}, and rests at 0"
            counter = register(name, text, range(self.period))
            step = Mux(counter == self.period - 1, 0, counter + 1)
            moves = self.at(origin) | (counter != 0)
            self._counters[origin] = counter, Mux(moves, step, 0)[: len(counter)]
            self.update(counter, step, moves)
        return self._counters[origin]

    def sampled(self, name: str, value: Value) -> PerBeat:
        """What came with the beat."""
        return PerBeat(self.register(name, value, self.take), 1, self.period)

    def during(self, source: PerBeat, first: int, last: int | None = None) -> Signal:
        """The beat's value for a span of at most a period, handed on from register to register."""
        value, until = source.value, source.last
        assert source.first <= first
        while until < (first if last is None else last):
            clock = min(first - 1, until)
            if (key := (id(source.value), clock)) not in self._copies:
                name = f"{source.value.name}_from_{clock + 1}"
                self._copies[key] = self.register(name, value, self.at(clock))
            value, until = self._copies[key], clock + self.period
        return value

    def turns(self, name: str, channels: int, condition: Value) -> Signal:
        """Counts the channels round."""
        channel = Signal(range(channels), name=name)
        with self.m.If(self.running(condition)):
            count(self.m, channel, channels)
        return channel

    def per_channel(
        self,
        name: str,
        shape: int | range,
        channels: int,
        step: Value,
        following: Callable[[Value], Value],
    ) -> list[Signal]:
        """A value for each channel, in a ring that turns with each `step`. The last register holds
        that of the channel whose turn is next, and the first takes what follows from it."""
        names = [name, *(f"{name}_{k}_ago" for k in range(1, channels))]
        ring = [Signal(shape, name=own) for own in names]
        with self.m.If(self.running(step)):
            values = [following(ring[-1]), *ring[:-1]]
            self.m.d.sync += [own.eq(value) for own, value in zip(ring, values, strict=True)]
        return ring
