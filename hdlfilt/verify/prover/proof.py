"""The whole proof of one core."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product

from hdlfilt.core.folder import Core
from hdlfilt.core.manifest import Manifest
from hdlfilt.tools.find import find_tool
from hdlfilt.verify.prover import cuts, digits, forms, memory, terms
from hdlfilt.verify.prover.handshakes import Handshakes
from hdlfilt.verify.prover.induction import Circuit, Induction, Unmatched
from hdlfilt.verify.prover.machine import Machine, machine_of
from hdlfilt.verify.prover.margins import narrower
from hdlfilt.verify.prover.pace import check_pace
from hdlfilt.verify.prover.reader import read_netlists
from hdlfilt.verify.prover.recurrence import recurrence_of
from hdlfilt.verify.prover.search import Budget, Path, Suspect
from hdlfilt.verify.prover.segments import Segment, segments_of
from hdlfilt.verify.prover.start import after_loading, after_reset
from hdlfilt.verify.prover.terms import NotProven, Number
from hdlfilt.verify.prover.windows import windows_of
from hdlfilt.verify.prover.witness import find_witness
from hdlfilt.verify.result import Proof

log = logging.getLogger(__name__)

#: Of CPU time: ten times what any example takes.
SECONDS = 240
#: Terms are as deep as a filter has adders in a row, and netlists as deep as a pipeline is long.
_RECURSION = 100_000


def prove_graph(core: Core, seconds: float = SECONDS) -> tuple[Proof, bytes | None]:
    """Whether the Verilog computes the manifest's graph; and if it is wrong, a waveform."""
    find_tool("yices")
    manifest, budget = core.manifest, Budget(seconds)
    log.info("proving that the Verilog computes the graph")
    with _workspace():
        try:
            netlists = read_netlists(core.verilog, manifest)
        except NotProven as failure:
            return Proof(verdict="not proven", detail=str(failure)), None
        states = 0
        starts = (after_reset, after_loading)[: 2 if manifest.registers else 1]
        for netlist, start in product(netlists, starts):
            lag = 0
            try:
                machine = machine_of(netlist, manifest, begun := start(netlist, manifest))
                lag = machine.lag
                segments = segments_of(machine, manifest)
                states += _prove(machine, manifest, segments, begun.words, budget)
                if manifest.datapath.parts:
                    check_pace(netlist, manifest, begun, segments, budget)
            except NotProven as failure:
                doubt = failure if isinstance(failure, Suspect) else Suspect(str(failure), Path())
                if found := find_witness(netlist, manifest, doubt, lag, start is after_loading):
                    return Proof(verdict="wrong", detail=found.what), found.waveform
                return Proof(verdict="not proven", detail=str(failure)), None
    claim = ", and for any words that are loaded in order before the first sample" * bool(
        manifest.registers
    )
    detail = (
        f"each answer is the graph's, for every input and for all time{claim} ({states:,} states)"
    )
    return Proof(verdict="proven", detail=detail), None


def _prove(
    machine: Machine,
    manifest: Manifest,
    segments: Sequence[Segment],
    words: Sequence[Sequence[Number]],
    budget: Budget,
) -> int:
    """`words` are each channel's. Returns the number of states."""
    states = 0
    automata = [
        automaton
        for window in windows_of(machine, segments)
        for automaton in Handshakes(window, machine, manifest).automata(budget)
    ]
    for number, (segment, automaton) in enumerate(zip(segments, automata, strict=True)):
        circuit, induction = Circuit(segment, automaton, machine, manifest), None
        for channel, own in enumerate(words):
            if induction is None or own != words[channel - 1]:
                induction = Induction(circuit, recurrence_of(manifest, segment, own), budget)
            entry = partial(narrower, manifest, segments[:number], own)
            where = f", in channel {channel}" * (len(words) > 1)
            states += _prove_channel(induction, channel, where, entry)
    return states


def _prove_channel(
    induction: Induction, channel: int, where: str, entry: Callable[[], tuple[int, int] | None]
) -> int:
    """If a word may overflow, once more with any narrower range that `entry` has for the input."""
    try:
        return induction.prove(channel)
    except Unmatched as failure:
        if not (induction.peaks.doubts and (span := entry())):
            raise _explained(induction, f"{failure}{where}", failure.path) from None
    recurrence = replace(induction.recurrence, samples=span)
    again = Induction(induction.circuit, recurrence, induction.budget)
    return _prove_channel(again, channel, where, lambda: None)


def _explained(induction: Induction, reason: str, path: Path) -> Suspect:
    recurrence = induction.recurrence
    lost = [recurrence.steps[k].name for k in sorted(recurrence.loops.keys() - induction.found)]
    reason += f"; no wire was found to hold {', '.join(lost[:3])}" * bool(lost)
    # Only the first segment's samples are the core's.
    inner = induction.circuit.segment.source.wires
    return Suspect(reason, path, [] if inner else list(induction.peaks.worst_signs()))


@contextmanager
def _workspace() -> Iterator[None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        for module in (cuts, digits, memory, forms, terms):
            module.forget()
