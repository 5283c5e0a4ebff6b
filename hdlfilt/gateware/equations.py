"""A graph's difference equations, as the headings of the Verilog that computes them."""

import re
from fractions import Fraction
from itertools import groupby
from string import digits

from hdlfilt.gateware.notes import q_format
from hdlfilt.graph.graph import Graph, Node, Term
from hdlfilt.realize.coefficient_map import CoefficientMap

_TITLES = {
    "y": "last sum, rounding and clamp",
    "cic": "the CIC filter's integrators",
    "comb": "the CIC filter's combs",
    "droop": "droop filter",
    "rest": "the rest of the filter",
}
#: Of stems that end in a number.
_NUMBERED = {
    "sec": "section",
    "halfband": "half-band",
    "mean": "moving average",
    "iir": "IIR stage",
    "fir": "FIR stage",
}
_AHEAD = (
    "Look-ahead: to give it more clocks, this section's loop skips samples. That adds poles, and "
    "the zeros of the _ahead sums cancel them exactly."
)
_INCREMENTAL = (
    "Only the _head lanes form a loop: they look ahead from an earlier beat, on the _drive sums of "
    "the inputs in between. The other lanes follow from them one by one. Digits of the long "
    "constants that are too small to count are left out."
)
#: A constant with a larger denominator is given only in decimals.
_FINEST_SHOWN = 1 << 128
_APART = (
    "The poles and zeros of this section are separate factors of the cascade. All factors run in "
    "the order that needs the fewest bits, which leaves their product the same."
)


def _exact(value: Fraction) -> str:
    """Constants are multiples of a power of two."""
    exponent = value.denominator.bit_length() - 1
    return f"{value.numerator} / 2^{exponent}" if exponent else str(value.numerator)


def _term(term: Term, values: str) -> tuple[str, str, str]:
    """Its sign, its text, and a remark on its constant."""
    source = f"{term.source}[n{f'-{term.delay}' if term.delay else ''}]"
    if term.slot:
        return "+", f"{term.slot} * {source}", f"{float(term.gain):.10g} {values}" * bool(values)
    sign, size = "-" if term.gain < 0 else "+", abs(term.gain)
    if size == 1:
        return sign, source, ""
    exact = _exact(size) if 1 < size.denominator <= _FINEST_SHOWN else ""
    return sign, f"{float(size):.10g} * {source}", exact


def equation(node: Node, values: str = "") -> list[str]:
    """A line for each term, and one on what becomes of the sum. `values` says when its run-time
    coefficients have the values that they have here; without it, they are left out."""
    terms = [_term(term, values) for term in node.terms if term.gain or term.slot]
    if node.offset:
        size = abs(node.offset)
        terms.append(("-+"[node.offset > 0], _exact(size), "centres the rounding error"))
    left = f"{node.name}[n] ="
    lines: list[str] = []
    width = max((len(text) for _, text, _ in terms), default=0)
    for sign, text, remark in terms or [("+", "0", "")]:
        lead = f"{'':{len(left)}} {sign}" if lines else f"{left} {sign.replace('+', ' ')}"
        lines.append(f"  {lead} {text:{width}}{f'   ({remark})' if remark else ''}".rstrip())
    kept = f"rounded down to {q_format(node.format.width, node.format.lsb)}"
    if node.rail:
        kept += ", and clamped to the output's range or limits"
    elif node.saturate:
        kept += ", and clamped to that format's range"
    elif node.wrap:
        kept += ", and wrapped around, which the CIC filter's combs undo"
    if node.active:
        first, *others = (lane for lane, own in enumerate(node.active) if own)
        lanes = f"lanes {first} to {others[-1]}" if others else f"lane {first}"
        kept += f", in {lanes}; 0 in the other lanes"
    return [*lines, f"  {'':{len(left)}}   {kept}"]


def _title(stem: str) -> str:
    if (name := stem.rstrip(digits)) in _NUMBERED:
        return f"{_NUMBERED[name]} {stem.removeprefix(name)}"
    return _TITLES.get(stem, stem)


def _factor(node: Node) -> str:
    """Which part of a section that was taken apart."""
    if re.search(r"_ahead\d+$", node.name):
        return "look-ahead zeros"
    return next((own for own in ("zeros", "delay") if node.name.endswith(f"_{own}")), "poles")


def sections_of(
    graph: Graph, coefficients: CoefficientMap | None = None
) -> dict[str, tuple[str, list[str]]]:
    """For each node but the input, in order: the title and the text of its part of the Verilog.

    Neighbours whose names share a stem go together.
    """
    values = ""
    if coefficients and coefficients.presets:
        graph = coefficients.load(graph, coefficients.words)
        values = "in channel 0" if len(coefficients.presets) > 1 else "after a reset"
    nodes = graph.nodes[graph.lanes :]
    runs = [(stem, list(run)) for stem, run in groupby(nodes, lambda n: n.name.split("_")[0])]
    stems = [stem for stem, _ in runs]
    found: dict[str, tuple[str, list[str]]] = {}
    for position, (stem, run) in enumerate(runs):
        factors, apart = dict.fromkeys(map(_factor, run)), stems.count(stem) > 1
        which = f"{' and '.join(factors)} of " * (apart and stem.startswith("sec"))
        title = f"Step {position + 1} of {len(runs)}: {which}{_title(stem)}"
        lines = [line for node in run for line in equation(node, values)]
        lines += [_AHEAD] * ("look-ahead zeros" in factors)
        lines += [_INCREMENTAL] * any(node.active for node in run)
        lines += [_APART] * (bool(which) and stems.index(stem) == position)
        found |= {node.name: (title, lines) for node in run}
    return found
