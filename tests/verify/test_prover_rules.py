"""The prover's rarer rules. Each proves a core that is right, and none a core that is wrong."""

import random
import re
from itertools import pairwise

import pytest

from benchmarks import mutation
from hdlfilt.core.folder import Core
from hdlfilt.graph import interpreter
from hdlfilt.graph.steps import steps
from hdlfilt.verify.prover import margins, terms
from hdlfilt.verify.prover.history import Epoch, History
from hdlfilt.verify.prover.peaks import Peaks
from hdlfilt.verify.prover.proof import prove_graph
from hdlfilt.verify.prover.terms import floor, total
from hdlfilt.verify.run import decide
from tests.verify.test_prover import chain
from tests.verify.tiny_cores import edited, recurrence_for, tiny


@pytest.fixture
def proves(monkeypatch):
    """Whether a core is proven with these replacements. No input is looked for."""
    monkeypatch.setattr("hdlfilt.verify.prover.proof.find_witness", lambda *_: None)

    def run(core, *changes):
        proof = prove_graph(changed(core, *changes))[0]
        assert proof.verdict == "proven" or "not known to be the graph's" in proof.detail
        return proof.verdict == "proven"

    return run


def changed(core, *changes):
    verilog = core.verilog
    for pattern, replacement in changes:
        verilog, count = re.subn(pattern, replacement, verilog, count=1)
        assert count, f"{pattern} is not in the Verilog"
    return Core(core.manifest, verilog)


def stored(name):
    return mutation.survivors(name)[0]


def narrowed(register):
    """It loses its top bit."""
    return rf"({register}) <= (\w+[^;']*);", r"\1 <= $signed((\2) << 1) >>> 1;"


def test_a_clamp_may_reach_the_low_limb_by_a_second_write(proves):
    core = stored("reloadable")
    assert proves(core)
    # The first filter never clips, so only other words show this one.
    assert not proves(core, (r"was_positive <= ~", "was_positive <= "))
    assert not proves(core, (r"was_clipped <= state_clipped", r"\g<0> | (&accumulator[16:0])"))


def test_a_sum_may_wait_in_the_accumulator(proves):
    """The answer is loaded from it in every clock, also during a stall."""
    always = r"if \([^)]*_clock_\d+\) ((begin\s+)?y <= )", r"if (1'd1) \1"
    assert proves(mutation.build("reloadable"), always)


_NO_RESET = r"\bbase <= 3'd0;", ""
_SECOND_BASE = (
    (r"reg  \[2:0\] base;", r"\g<0> reg [2:0] other;"),
    (r"base <= base - 3'd1;", r"\g<0> other <= other - 3'd1;"),
    (r"row_destination \+ base", "row_destination + other"),
)


def test_a_ring_buffer_may_power_up_anywhere_but_only_as_a_whole(proves):
    core, both = stored("folded"), (_NO_RESET[0], r"\g<0> other <= 3'd0;")
    assert proves(core, _NO_RESET) and proves(core, *_SECOND_BASE, both)
    # Reads and writes start at unrelated places.
    assert not proves(core, *_SECOND_BASE)
    assert not proves(core, *_SECOND_BASE, _NO_RESET)


@pytest.mark.parametrize(
    ("name", "register"),
    [
        ("parallel", "sec2_sum1_stage0_d1"),
        ("continuous", "sec1_in3_d1"),
        ("block", "sec2_lane0_sum6_stage0_d1"),
    ],
)
def test_a_partial_sum_needs_only_the_bits_that_an_input_can_fill(name, register, proves):
    assert proves(stored(name), narrowed(register))


@pytest.mark.parametrize(
    ("name", "register"),
    [("parallel", "sec1_product1_stage0_d1"), ("block", "sec1_lane0_sum2_stage0_d1")],
)
def test_a_partial_sum_that_only_its_worst_input_overflows_is_wrong(name, register):
    proof, waveform = prove_graph(changed(stored(name), narrowed(register)))
    assert proof.verdict == "wrong" and waveform.startswith(b"$timescale")


def _overflows(peaks, history, value, least, greatest):
    """Whether `value` is left in doubt, where its word holds only these."""
    scale = (1 << 40) // max(-least, greatest + 1)
    word = terms.wrapped(total(0, (value, scale)), 41, -1 << 40)
    return any(own.kind == "floor" for own in terms.subterms(peaks.fitted(word, history)))


@pytest.mark.parametrize("kind", ["dsp", "block", "continuous"])
def test_a_sums_range_is_what_its_worst_input_reaches_in_the_model(kind):
    own, program = recurrence_for(kind), steps(tiny(kind).manifest.graph)
    history, node = History(own, (Epoch(9, exact=False),)), min(own.loops)
    value = total(0, (history.value(node, 0), 3), (history.value(node, 1), -2))
    peaks, reached = Peaks(own), []
    assert _overflows(peaks, history, value, -99, 99)
    for signs in peaks.worst_signs():
        samples = [own.samples[sign > 0] for sign in [*signs, 1, 1]]
        rows = interpreter.trace(program, interpreter.cleared(program), samples)
        column = [row[node] for row, _ in rows]
        reached += [3 * new - 2 * old for old, new in pairwise(column)]
    low, high = min(reached), max(reached)
    assert _overflows(peaks, history, value, low + 1, high - 1)
    assert not _overflows(peaks, history, value, int(1.05 * low), int(1.05 * high))
    assert terms.bounds(value)[1] > 1.5 * high


def test_no_range_is_taken_across_a_clear():
    """A loop moves little from one sample to the next, but a clear takes it from its top to 0."""
    own = recurrence_for("continuous")
    node, long = min(own.loops), Epoch(9, exact=False)
    new, old = (terms.variable(node, age, *own.span(node)) for age in (0, 1))
    step, most = total(0, (new, 1), (old, -1)), int(0.7 * own.span(node)[1])
    assert not _overflows(Peaks(own), History(own, (long,)), step, -most, most)
    assert _overflows(Peaks(own), History(own, (Epoch(1), long)), step, -most, most)


@pytest.mark.parametrize(("ratio", "fits"), [(8, True), (10, False)])
def test_a_cic_needs_its_top_bit_only_if_an_input_reaches_it(ratio, fits, proves):
    """Their CICs have the gains 4**2 / 16 and 5**3 / 128. Only the first has a bit to spare."""
    core = chain(1000, 20, 40, decimate=ratio, clock=1000)
    assert proves(core, narrowed("part3_comb_y_stage0_d1")) == fits


@pytest.mark.parametrize("seed", range(8))
def test_cancelling_keeps_a_value_modulo_its_word(seed):
    source = random.Random(seed)
    known = [terms.variable(name, 0, -50, 70) for name in "abc"]
    world = {own: source.randint(-50, 70) for own in known}
    for _ in range(12):
        items = ((source.choice(known), source.choice([-16, -3, 1, 2, 8])) for _ in range(2))
        known.append(floor(total(source.randint(-9, 9), *items), source.randrange(4)))
    for value in known:
        cancelled = margins._cancelled(value, 3)
        assert (terms.evaluate(cancelled, world) - terms.evaluate(value, world)) % 8 == 0


def test_a_rare_fault_behind_an_unknown_construct_is_found_by_a_long_run():
    fuse = """reg [17:0] fuse;
        always @(posedge clk) fuse <= rst ? 0 : fuse + 1;
        assign m_axis_tdata = ((\\1) / 1'd1) ^ &fuse;"""
    proof, waveform = decide(edited("block", r"assign m_axis_tdata = ([^;]*);", fuse))
    assert proof.verdict == "wrong" and b"fuse" in waveform
