"""The second search: every state of one segment, with its samples as terms.

The registers that no sample reaches (counters, valid bits, the program) are followed exactly.
Each other one holds a term in the graph's recent values, named by their age, so that a state comes
round again a frame later. Where two ways to one control state disagree on a register, it counts as
unknown. When the search ends, the states that it has seen hold every state that the core can be in.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from itertools import product
from typing import NamedTuple

from hdlfilt.core.manifest import Manifest
from hdlfilt.verify.prover import memory, words
from hdlfilt.verify.prover.cuts import STORED, Cuts
from hdlfilt.verify.prover.handshakes import Automaton, Move
from hdlfilt.verify.prover.history import Epoch, History, port, youth
from hdlfilt.verify.prover.machine import Machine
from hdlfilt.verify.prover.netlist import Renamer, State, Step
from hdlfilt.verify.prover.peaks import Peaks
from hdlfilt.verify.prover.pointers import Script, addressing, with_pointers
from hdlfilt.verify.prover.ports import CLEAR, HOLD, NUMBERS, RAILED, Inputs, Ports, same
from hdlfilt.verify.prover.recurrence import DIGIT, Recurrence
from hdlfilt.verify.prover.search import Budget, Path, Suspect
from hdlfilt.verify.prover.segments import Segment
from hdlfilt.verify.prover.terms import HIGH, LOW, SAMPLE, Number
from hdlfilt.verify.prover.turns import Turn, turns
from hdlfilt.verify.prover.words import Word

#: In place of an answer's age: that of a held beat before any other, and one that is not looked at.
_SILENT, _UNWATCHED = -1, -2
#: No segment keeps the answers to more frames than this, beyond those of its latency.
_MOST_FRAMES = 64


class Unmatched(Suspect):
    """An answer is not known to be the graph's. A longer look back may cure that."""


class _Books(NamedTuple):
    """What an observer of the segment's two streams knows."""

    #: The automaton's state, and the next beat's place in the turns.
    place: int
    turn: int
    #: Of the channel that is watched.
    epochs: tuple[Epoch, ...]
    #: For each beat that is owed, the oldest first: the age of its last lane.
    owed: tuple[int, ...]


class Circuit:
    """A segment with what can happen around it, ready to run."""

    def __init__(
        self, segment: Segment, automaton: Automaton, machine: Machine, manifest: Manifest
    ) -> None:
        self.segment, self.automaton, self.io = segment, automaton, manifest.io
        netlist, channels, timing = segment.netlist, manifest.io.channels, manifest.timing
        self.turns = turns(segment.source, segment.sink, channels, segment.frame, segment.stride)
        #: The cells that a sample can reach, and the places in a state of the other registers.
        self.tainted = netlist.fed_by([*NUMBERS, *segment.source.wires])
        self.control = [place for place, k in enumerate(netlist.registers) if k not in self.tainted]
        self.widths = [netlist.cells[k].width for k in netlist.registers]
        owed = (_UNWATCHED,) * (machine.taken - machine.given)
        begun = Epoch(int(segment.frame.lead > 0))
        self.books = _Books(0, machine.taken % channels, (begun,), owed)
        self.startup, self.latency = machine.startup, timing.latency_clocks - machine.lag
        beats = max(segment.frame.length // (self.io.interpolate * self.io.samples_per_clock), 1)
        #: The least clocks that a frame takes.
        self.clocks = beats * channels * timing.clocks_per_beat
        answers = sum(len(turn.answers) for turn in self.turns)
        self.most_owed = self.latency + 1 + _MOST_FRAMES * answers

    @cached_property
    def eager(self) -> Automaton:
        """Without gaps and stalls."""

        def merit(place: int, move: Move) -> tuple[object, ...]:
            ones = sum(
                word == 1 or (isinstance(word, tuple) and word[-1] == (1, 1))
                for _, word in move.inputs
            )
            return move.taken, move.given, ones, move.place != place

        return [[max(own, key=partial(merit, place))] for place, own in enumerate(self.automaton)]

    @cached_property
    def state(self) -> State:
        segment = self.segment
        counters = addressing(segment.netlist) - self.tainted
        return with_pointers(segment.netlist, segment.state, self._steady(), counters, self.tainted)

    def _steady(self) -> Script:
        script, (place, turn, _, _) = [], self.books
        for _ in range(self.startup + self.latency + 4 * self.clocks):
            (move,), own = self.eager[place], self.turns[turn]
            starts = move.taken and own.starts_frame and own.channel == 0
            script.append(({**dict(move.inputs), HOLD: 0, CLEAR: 0}, starts))
            place, turn = move.place, (turn + move.taken) % len(self.turns)
        return script

    @cached_property
    def stepper(self) -> Callable[[Renamer], Step]:
        """Nodes are looked for on named wires, in what is stored, and in sums with a limit."""
        netlist, tainted = self.segment.netlist, self.tainted
        cells, limited = netlist.cells, netlist.fed_by([LOW, HIGH])
        stored: set[int] = set()
        for k in (cell.inputs[2] for cell in cells if cell.kind == "write"):
            stored.add(k)
            if cells[k].kind == "mux":
                stored.add(k := cells[k].inputs[1])
            while cells[k].kind == "wire":
                stored.add(k := cells[k].inputs[0])
        named = (k for k in tainted if cells[k].kind == "wire" and cells[k].name)
        compared = (k for k in limited if cells[k].kind == "add")
        kept = (cells[k].inputs[0] for k in netlist.registers if k in tainted and cells[k].width)
        # Ahead of the wires for digits, registers hold pieces of several words.
        digits = {k: name for name, k in netlist.wires.items() if name.endswith(DIGIT)}
        whole = {*named, *compared, *kept, *stored} - netlist.before(digits)
        return netlist.compiled({k: STORED * (k in stored) for k in whole} | digits)


class Induction:
    """Proves the answers of one channel. Whatever the others bring is unknown."""

    def __init__(self, circuit: Circuit, recurrence: Recurrence, budget: Budget) -> None:
        self.circuit, self.recurrence, self.budget = circuit, recurrence, budget
        #: The nodes that have been seen on a wire.
        self.found = set[int]()
        self.ports = Ports(circuit.io)
        self.aged = cache(partial(memory.aged, samples=recurrence.lanes))
        self.peaks = Peaks(recurrence)
        self.cuts = cache(lambda epochs: Cuts(History(recurrence, epochs), self.peaks, self.found))
        self.step = cache(lambda epochs: circuit.stepper(self.cuts(epochs).rename))
        self.beat, self.is_right = cache(self._beat), cache(self._is_right)
        #: Frames after which a reset or a clear leaves no trace, once that is known.
        self.memory: int | None = None

    def prove(self, channel: int) -> int:
        """The number of control states."""
        recurrence, circuit = self.recurrence, self.circuit
        samples = youth(recurrence) + recurrence.reach + recurrence.lead
        least = -(-samples // recurrence.lanes) + 1
        # The frames that are on their way through the segment need their past too.
        least += circuit.latency // circuit.clocks
        *guesses, most = least, least + 1, 2 * least + 4
        for frames in (own for own in guesses if own >= (self.memory or 0)):
            try:
                if self.memory is None:
                    self._search(channel, frames, eager=True)
                states, self.memory = self._search(channel, frames, eager=False), frames
                return states
            except Unmatched as failure:
                # Too short a look back shows as soon as it ends.
                if failure.path.length > circuit.startup + 2 * most * circuit.clocks:
                    raise
        return self._search(channel, most, eager=False)

    def _search(self, channel: int, frames: int, *, eager: bool) -> int:
        """`eager` leaves out gaps, stalls and controls, to see quickly if `frames` is too few."""
        circuit, control = self.circuit, self.circuit.control
        automaton = circuit.eager if eager else circuit.automaton
        controls = [
            range(2 if own in circuit.io.controls and not eager else 1) for own in (HOLD, CLEAR)
        ]
        first = circuit.books, tuple([circuit.state[k] for k in control])
        states, paths, queue = {first: circuit.state}, {first: Path()}, deque([first])
        while queue:
            self.budget.check(len(states))
            path = paths.pop(key := queue.popleft())
            for move in automaton[key[0].place]:
                for books, state, inputs in self._beats(
                    key[0], states[key], move, channel, frames, controls
                ):
                    further = Path(path, inputs)
                    books, state = self._clock(books, state, inputs, move, further)
                    new = books, tuple([state[k] for k in control])
                    if (old := states.get(new)) is not None and old != state:
                        state = tuple(map(memory.common, old, state, circuit.widths))
                    if old != state:
                        if new not in paths:
                            queue.append(new)
                        states[new], paths[new] = state, further
        return len(states)

    def _beats(
        self,
        books: _Books,
        state: State,
        move: Move,
        channel: int,
        frames: int,
        controls: list[range],
    ) -> Iterator[tuple[_Books, State, Inputs]]:
        """For each beat that the move may bring: the books and the state as it makes them older."""
        inputs = dict(move.inputs)
        if not move.taken:
            yield books, state, inputs
            return
        turn = self.circuit.turns[books.turn]
        books = books._replace(turn=(books.turn + 1) % len(self.circuit.turns))
        answers = tuple([age if whose == channel else _UNWATCHED for whose, age in turn.answers])
        beat = self.beat(turn) if turn.channel == channel else {}
        if turn.channel != channel or not turn.starts_frame:
            yield books._replace(owed=books.owed + answers), state, inputs | beat
            return
        older, (newest, *others) = tuple(map(self.aged, state)), books.epochs
        owed = (*(age + self.recurrence.lanes * (age >= 0) for age in books.owed), *answers)
        for hold, clear in product(*controls):
            given = inputs | {HOLD: hold, CLEAR: clear}
            if hold and not clear:
                yield (
                    books._replace(owed=(*books.owed, 0 if newest.frames else _SILENT)),
                    state,
                    given,
                )
                continue
            grown = Epoch(min(newest.frames + 1, frames), newest.frames + 1 < frames)
            epochs = (Epoch(1), *books.epochs) if clear else (grown, *others)
            yield books._replace(epochs=epochs, owed=owed), older, given | beat

    def _beat(self, turn: Turn) -> Inputs:
        segment, number = self.circuit.segment, partial(port, self.recurrence)
        if not segment.source.wires:
            return self.ports.beat(number, turn.ages)
        cells, inputs = segment.netlist.cells, segment.netlist.inputs
        lanes = zip(segment.source.wires, turn.ages, strict=True)
        return {
            name: words.word_of(number(SAMPLE, age), cells[inputs[name]].width)
            for name, age in lanes
            if name in inputs
        }

    def _clock(
        self, books: _Books, state: State, inputs: Inputs, move: Move, path: Path
    ) -> tuple[_Books, State]:
        (_, turn, epochs, owed), lanes = books, self.recurrence.lanes
        state, outputs = self.step(epochs)(state, inputs)
        if move.offered and not owed:
            raise Suspect("a part may give an answer that no beat has asked for", path)
        if (
            move.offered
            and owed[0] != _UNWATCHED
            and not self.is_right(epochs, owed[0], *outputs.items())
        ):
            raise Unmatched("an answer is not known to be the graph's", path)
        if len(owed := owed[move.given :]) > self.circuit.most_owed:
            raise Suspect("a part may never answer a beat", path)
        while epochs[1:] and lanes * sum(own.frames for own in epochs[:-1]) > max(owed, default=0):
            epochs = epochs[:-1]
        return _Books(move.place, turn, epochs, owed), state

    def _is_right(self, epochs: tuple[Epoch, ...], age: int, *items: tuple[str, Word]) -> bool:
        cuts, outputs, segment = self.cuts(epochs), dict(items), self.circuit.segment
        sink, last = segment.sink, len(self.recurrence.steps) - 1
        if age == _SILENT:
            return self.ports.answers(outputs, [0] * sink.lanes) and outputs.get(RAILED, 0) == 0
        ages = [age + lane * sink.spacing // segment.stride for lane in reversed(range(sink.lanes))]
        samples = [cuts.history.value(last, own) for own in ages]
        if sink.wires:
            return all(map(partial(self._holds, outputs), sink.wires, samples))
        return self.ports.answers(outputs, samples) and (
            RAILED not in outputs or cuts.is_railed(outputs[RAILED], ages)
        )

    def _holds(self, outputs: Inputs, name: str, sample: Number) -> bool:
        netlist = self.circuit.segment.netlist
        width = netlist.cells[netlist.outputs[name]].width
        return same(outputs[name], words.word_of(sample, width), width)
