"""Designs with fewer zeros, and other orders of the cascade."""

from fractions import Fraction
from itertools import islice

import pytest

from hdlfilt.design import design_filter
from hdlfilt.graph.graph import Format
from hdlfilt.graph.stage import Stage, polynomial
from hdlfilt.graph.transfer import transfer_function
from hdlfilt.realize.cascade.expansion import section_of
from hdlfilt.realize.cascade.groups import Group
from hdlfilt.realize.cascade.links import build_graph, links_of
from hdlfilt.realize.cascade.ordering import other_orders
from hdlfilt.realize.quantize.thinning import thinned
from tests import oracle
from tests.cores import by_order, core_of

NARROW = {"passband": 0.02, "stopband": 0.05, "ripple_db": 0.5, "attenuation_db": 50}


def degrees(core):
    stages = oracle.stages_of(core, "realized")
    return [sum(len(stage[side]) - 1 for stage in stages) for side in (0, 1)]


def test_a_narrow_mask_is_met_with_fewer_zeros_than_poles():
    core = core_of({"type": "lowpass", **NARROW}, structure="df1")
    zeros, poles = degrees(core)
    assert zeros < poles
    oracle.check_promise(core)


def test_a_family_that_is_named_keeps_its_zeros():
    core = core_of({"type": "lowpass", "family": "elliptic", **NARROW}, structure="df1")
    assert degrees(core) == [4, 4]


def test_a_high_pass_loses_other_zeros_than_its_null_at_dc():
    design = design_filter(
        1, type="highpass", passband=0.48, stopband=0.44, ripple_db=1, attenuation_db=75
    )
    assert len(design.poles()) % 2
    found = thinned(Group("", (0,), (design,), design.stages, mask=design.mask))
    assert found and all(any(sum(stage.b) == 0 for stage in own.stages) for own in found)


def test_every_other_order_is_the_same_filter():
    rows = [
        ([0.25], [1]),
        ([1, -1.25, 1], [1, -1.625, 0.875]),
        ([1, 0, -1], [1, -1.5, 0.625]),
        ([1, 0.5], [1, -0.75]),
    ]
    sections = [section_of(f"sec{k}", Stage(*map(polynomial, row))) for k, row in enumerate(rows)]
    impulse = [1] + [0] * 40
    expected = oracle.exact([[list(map(Fraction, side)) for side in row] for row in rows], impulse)
    names = set()
    for links in islice(other_orders(links_of(sections)), 30):
        graph = build_graph(links, Format(8, -7), Format(8, -7))
        whole = transfer_function(graph)
        assert oracle.exact([(whole.b, whole.a)], impulse) == pytest.approx(expected, abs=1e-12)
        names |= graph.index.keys()
    assert {"sec1_zeros", "sec1_and_sec2_zeros_pair0", "sec1_and_sec3_zeros"} <= names


def test_zeros_leave_their_poles_unless_the_widths_are_fixed():
    table, keys = by_order("lowpass", 4, 0.055), {"structure": "df1", "effort": 0.4}
    free, fixed = (core_of(table, 72e6, **keys, **own) for own in ({}, {"state_bits": 24}))
    assert any(name.endswith("_zeros") for name in free.manifest.graph.index)
    assert not any(name.endswith("_zeros") for name in fixed.manifest.graph.index)
    oracle.check_promise(free)


def test_a_half_band_is_no_dearer_with_a_second_clock():
    mask = {"passband": 0.1941, "stopband": 0.3907, "ripple_db": 0.5, "attenuation_db": 40}
    one, two = (
        core_of(
            {"type": "lowpass", **mask}, 20e6, effort=1, clock=clock, input_bits=12
        ).manifest.datapath
        for clock in (20e6, 40e6)
    )
    assert two.luts <= 1.05 * one.luts and not two.dsps
