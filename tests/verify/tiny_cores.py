"""Small generated cores, and ways to break them."""

import json
import re
from functools import cache

from hdlfilt.core.folder import Core
from hdlfilt.verify.prover.machine import machine_of
from hdlfilt.verify.prover.reader import read_netlists
from hdlfilt.verify.prover.recurrence import recurrence_of
from hdlfilt.verify.prover.segments import segments_of
from hdlfilt.verify.prover.start import after_reset
from tests.cores import CONTROLS, quick

_BY_ORDER = {"type": "lowpass", "family": "butterworth", "order": 2, "cutoff": 100}
_MASK = {"type": "lowpass", "passband": 100, "stopband": 300, "ripple_db": 1, "attenuation_db": 20}
_FOLDED = {"clock": 200_000, "architecture": "folded"}
_SERVO = {"input_bits": 8, "controls": CONTROLS, "register_port": "simple"}
SPECS = {
    "parallel": {"filter": _MASK, "io": {"input_bits": 10, "channels": 2}},
    "continuous": {
        "io": {
            "interface": "continuous",
            "reset": "active-low",
            "input_bits": 7,
            "output_bits": 13,
            "headroom_bits": 1,
            "input_format": "offset",
            "output_format": "offset",
        }
    },
    "block": {"io": {"interface": "valid", "input_bits": 9}, "hardware": {"clock": 334}},
    "folded": {"io": {"channels": 3}, "hardware": {**_FOLDED, "multipliers": "dsp"}},
    "serial": {"io": {"input_bits": 8, "channels": 2}, "hardware": {**_FOLDED, "clock": 12_000}},
    "reloadable": {"io": {"input_bits": 8}, "hardware": {**_FOLDED, "reloadable": True}},
    "live": {
        "io": {"input_bits": 8, "channels": 2, "interface": "continuous"},
        "hardware": {"reloadable": True},
    },
    "integrator": {"filter": {"b": [0.25], "a": [1, -1]}, "accuracy": {"allow_marginal": True}},
    "servo": {
        "filter": {"type": "pid", "kp": 0.5, "ki": 20},
        "io": {**_SERVO, "interface": "continuous", "input_format": "offset"},
        "accuracy": {"allow_marginal": True},
        "hardware": {"reloadable": True},
    },
    "shared servo": {
        "io": {**_SERVO, "channels": 3, "filter_per_channel": True, "output_format": "offset"},
        "hardware": {**_FOLDED, "clock": 120_000, "reloadable": True},
    },
    "each its own": {
        "filter": None,
        "channel": [{"filter": _BY_ORDER}, {"filter": _MASK}],
        "io": {"input_bits": 8, "interface": "valid", "controls": CONTROLS},
    },
    "cells": {
        "filter": {"taps": [0.5, 0.25]},
        "io": {"input_bits": 8, "controls": ["clear"]},
        "hardware": {"target": "ecp5-25k", "reloadable": True, "max_latency_clocks": 4},
        "sample_rate": 125e6,
    },
    "snr": {"accuracy": {"snr_db": 70}},
    "dsp": {"io": {"input_bits": 8}, "hardware": {"target": "ecp5-25k", "multipliers": "dsp"}},
}


@cache
def tiny(kind):
    spec = {"name": "tiny", "sample_rate": 1000, "filter": _BY_ORDER, **SPECS[kind]}
    return quick(spec)


@cache
def recurrence_for(kind):
    """The core's graph, as the prover reads it."""
    manifest = tiny(kind).manifest
    (netlist,) = read_netlists(tiny(kind).verilog, manifest)
    start = after_reset(netlist, manifest)
    (segment,) = segments_of(machine_of(netlist, manifest, start), manifest)
    return recurrence_of(manifest, segment, start.words[0])


def edited(kind, pattern, replacement):
    """The core with the first match of `pattern` replaced in its Verilog."""
    core = tiny(kind)
    verilog, count = re.subn(pattern, replacement, core.verilog, count=1)
    assert count == 1, f"{pattern} is not in the Verilog"
    return Core(core.manifest, verilog)


def edit_manifest(folder, change):
    path = folder / "tiny.json"
    manifest = json.loads(path.read_text())
    change(manifest)
    path.write_text(json.dumps(manifest))


def failures(result):
    return {check.name: check.detail for check in result.failures}
