"""What each structure costs for poles close to z = 1, and each look-ahead in a block core."""

import sys
from collections.abc import Sequence

import numpy as np

import hdlfilt
from benchmarks.common import ROOT, parser_for, publish, table
from hdlfilt.graph.dyadic import odd_part
from hdlfilt.tools.synth import synthesize

SPEC = {
    "sample_rate": "48 kHz",
    "filter": {"type": "highpass", "family": "butterworth", "order": 4, "cutoff": 20},
}
_CLOCK = 125e6
#: For each: the lanes, and a filter whose frequencies are fractions of the sample rate.
_BLOCKS = {
    "Butterworth low-pass of order 2 at 0.1": (
        4,
        {"type": "lowpass", "family": "butterworth", "order": 2, "cutoff": 0.1},
    ),
    "notch at 0.18 with a Q of 8": (8, {"type": "notch", "frequency": 0.18, "q": 8}),
    "the mask of `notch_1g`": (
        8,
        {
            "type": "bandstop",
            "passband": [0.168, 0.192],
            "stopband": [0.1795, 0.1805],
            "ripple_db": 1,
            "attenuation_db": 20,
        },
    ),
}


def look_aheads(name: str) -> list[object]:
    lanes, keys = _BLOCKS[name]
    rate = lanes * _CLOCK
    edges = keys.keys() & {"cutoff", "frequency", "passband", "stopband"}
    scaled = keys | {key: np.multiply(keys[key], rate).tolist() for key in edges}
    options = {"input_bits": 12, "interface": "continuous", "target": "ecp5-85k", "clock": _CLOCK}
    attempts = hdlfilt.generate({"sample_rate": rate, "filter": scaled}, **options)._attempts
    row: list[object] = [name, lanes]
    for incremental in (False, True):
        own = (a for a in attempts if a.price and ("incremental" in a.structures) == incremental)
        price, latency = min((attempt.price, attempt.latency) for attempt in own)
        row += [f"{price:.0f}", latency]
    return row


def measure(structure: str) -> list[object]:
    core = hdlfilt.generate(SPEC, structure=structure, multipliers="shift-add", target="ecp5-25k")
    graph = core.manifest.graph
    terms = [term for node in graph.nodes for term in node.terms]
    multiplied = {term.source for term in terms if odd_part(term.gain) > 1}
    return [
        f"`{structure}`",
        max(node.format.width for node in graph.nodes),
        max(graph[name].format.width for name in multiplied),
        max(odd_part(term.gain).bit_length() for term in terms),
        sum(node.format.width * graph.depths[node.name] for node in graph.nodes),
        synthesize(core, seeds=()).luts,
    ]


def main(arguments: Sequence[str]) -> None:
    write = parser_for("structures", __doc__).parse_args(arguments).write
    page = ROOT / "docs" / "structures.md"
    header = ["structure", "widest word", "widest that is multiplied", "longest constant"]
    header += ["state bits in all", "LUT on the ECP5, without DSP"]
    rows = map(measure, ("df1", "tdf2", "error-feedback", "delta"))
    publish("structures", table(header, rows), write, page=page)
    header = ["filter", "lanes", "scattered", "its latency", "incremental", "its latency"]
    publish("lanes", table(header, map(look_aheads, _BLOCKS)), write, page=page)


if __name__ == "__main__":
    main(sys.argv[1:])
