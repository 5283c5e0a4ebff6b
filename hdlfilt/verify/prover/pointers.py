"""A counter that only goes round a RAM may as well start anywhere.

It is then `offset + slope * N` for a number of frames N that is left open, and all its values are
one state. That is true of any register with any slope, so a bad guess here only loses a proof.

With an odd slope, some N gives each value of the register, so it need not even have a reset. But
that uses N up: no other counter can share it.
"""

from collections.abc import Iterator, Mapping, Sequence, Set

from hdlfilt.verify.prover import memory
from hdlfilt.verify.prover.memory import Value
from hdlfilt.verify.prover.netlist import Netlist, State, unchanged
from hdlfilt.verify.prover.ports import Inputs
from hdlfilt.verify.prover.words import Pointer

#: For each clock of a steady run: its inputs, and whether a frame starts in it.
Script = Sequence[tuple[Inputs, bool]]


def with_pointers(
    netlist: Netlist, state: State, script: Script, counters: set[int], data: Set[int] = frozenset()
) -> State:
    """`counters` are the cells that address a RAM, and `data` those that a sample reaches.
    `script` ends some frames after start-up."""
    cells, registers = netlist.cells, netlist.registers
    widths = {place: cells[k].width for place, k in enumerate(registers) if k in counters}
    if not widths or len(plain := list(_at_frames(netlist, state, script))) < 2:
        return state

    def pointers(start: State, run: Sequence[State]) -> dict[int, Pointer]:
        rows = ((place, start[place], run[-2][place], run[-1][place]) for place in widths)
        return {
            place: Pointer((after - before) % (1 << widths[place]), first, widths[place])
            for place, first, before, after in rows
            if isinstance(first, int) and isinstance(before, int) and isinstance(after, int)
            if before != after
        }

    def choices() -> Iterator[dict[int, Pointer]]:
        for place, width in widths.items():
            if width and state[place] is None and plain[-1][place] is None:
                start = _changed(state, {place: 0})
                own = pointers(start, list(_at_frames(netlist, start, script))).get(place)
                if own and own.slope % 2:
                    yield {place: own}
        yield (known := pointers(state, plain))
        tests = (k for k, cell in enumerate(cells) if cell.kind in ("equal", "less"))
        compared = netlist.before(k for k in tests if k not in data)
        yield {place: own for place, own in known.items() if registers[place] not in compared}

    for chosen in choices():
        *_, last = _at_frames(netlist, general := _changed(state, chosen), script)
        if not any(isinstance(a, int) and b is None for a, b in zip(plain[-1], last, strict=True)):
            return general
    return state


def _changed(state: State, values: Mapping[int, Value]) -> State:
    return tuple(values.get(place, own) for place, own in enumerate(state))


def _at_frames(netlist: Netlist, state: State, script: Script) -> Iterator[State]:
    step = netlist.compiled()(unchanged)
    for inputs, starts in script:
        if starts:
            yield state
            state = tuple(memory.aged(value, 0) for value in state)
        state = step(state, inputs)[0]


def addressing(netlist: Netlist) -> set[int]:
    """The cells from which a RAM's addresses are made."""
    ports = (cell for cell in netlist.cells if cell.kind in ("read", "write"))
    return netlist.before(cell.inputs[1] for cell in ports)
