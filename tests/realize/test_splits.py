"""The ways to build a product, against every word that its source can hold."""

import math
from fractions import Fraction

import pytest

from hdlfilt import api
from hdlfilt.backends.pipeline.backend import Pipelined
from hdlfilt.graph.dyadic import signed_digits
from hdlfilt.graph.graph import Graph, Node, Part, Term
from hdlfilt.graph.norms import certified_norms
from hdlfilt.graph.rates import with_periods
from hdlfilt.realize.wordlength.allocation import Budget
from hdlfilt.realize.wordlength.sizing import Sizing
from hdlfilt.realize.wordlength.splits import splitter
from tests.cores import by_order, core_of, multipliers, spec_of

#: Small blocks, so that every word of a source that is too wide for one can be tried.
BLOCK, MSB, LSB = (6, 6), 9, 0


def built(parts, word):
    """The sum of the parts, each rounded down to the grid."""
    total = 0
    for part in (own for own in parts if not own.omitted):
        field = word if part.low is None else word >> part.low << part.low
        field = field if part.high is None else field % (1 << part.high)
        total += math.floor(abs(part.gain) * field) * (1 if part.gain > 0 else -1)
    return total


def choices(gain, price):
    term = Term("", gain, split=tuple(map(Part, signed_digits(gain))))
    return [split for _, split in splitter(term, BLOCK, 1)(MSB, LSB, price)]


@pytest.mark.parametrize("gain", ["23/16", "-11/32", "-363/256", "4917/8192", "1/4096"])
def test_the_error_of_each_way_stays_in_its_interval(gain):
    gain = Fraction(gain)
    for split in {own for price in (0, 4, 99) for own in choices(gain, price)}:
        errors = [built(split.parts, word) - gain * word for word in range(-1 << MSB, 1 << MSB)]
        assert split.rounding.low <= min(errors) and max(errors) <= split.rounding.high


def test_a_wide_word_is_cut_near_either_end_and_a_dear_block_is_not_used():
    cuts = [{part.low for part in own.parts if part.dsp} for own in choices(Fraction(23, 16), 0)]
    assert cuts == [set(), {4, None}, {5, None}]
    assert not any(own.blocks for own in choices(Fraction(23, 16), 99))


def test_digits_that_hardly_reach_the_grid_take_no_adder():
    (split,) = choices(Fraction(4097, 8192), 99)
    assert [(part.gain, part.omitted) for part in split.parts] == [(0.5, False), (2**-13, True)]


def test_blocks_that_are_asked_for_stop_at_one_for_each_product():
    # Four feedback constants and a gain. The numerators are 1, 2, 1.
    table = by_order("lowpass", 4, 0.1)
    keys = {"response_tolerance_db": -50, "multipliers": "dsp", "target": "ecp5-25k"}
    assert 3 <= multipliers(core_of(table, 50e6, **keys)) <= 5


def test_a_budget_of_blocks_counts_each_phase_of_a_decimator():
    # Mirrored taps share a block at one rate. Here they lie in different phases, and cannot.
    gains = [Fraction(tap, 4096) for tap in (347, 1387, 1387, 347)]
    keys = {"multipliers": "dsp", "max_dsps": 2}
    request = api._resolve(spec_of(by_order("lowpass", 1, 0.1), 1e6), keys)[1]
    word = request.output_format
    taps = Node("taps", tuple(Term("x", gain, delay) for delay, gain in enumerate(gains)))
    output = Node("y", (Term("taps", Fraction(1)),), word, word.lsb, saturate=True, rail=True)
    graph = with_periods(Graph((request.input_node, taps, output)), decimate=2, interpolate=1)
    assert Pipelined(request).build(Sizing(graph, certified_norms(graph), Budget(1))).cost.dsps == 2


@pytest.mark.parametrize(("clock", "blocks"), [(100e6, True), (125e6, False)])
def test_an_ecp5_block_is_taken_unasked_only_with_time_for_its_wires(clock, blocks):
    core = core_of({"taps": [0.3333, 0.2121]}, clock, target="ecp5-85k")
    assert bool(multipliers(core)) == blocks
