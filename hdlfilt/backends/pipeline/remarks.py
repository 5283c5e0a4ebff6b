"""What a pipeline's Verilog says of its operators, and under which heading each stands."""

import re
from contextlib import AbstractContextManager

from amaranth.hdl import Module

from hdlfilt.backends.pipeline.netlist import Operand
from hdlfilt.backends.pipeline.pipeline import Pipeline, Tap
from hdlfilt.backends.pipeline.schedule import Cell
from hdlfilt.gateware.equations import sections_of
from hdlfilt.gateware.notes import section
from hdlfilt.graph.graph import Graph
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.spec.units import counted

_INPUTS = "Inputs of the filter, and their past"
_KINDS = {
    "clamp": "{0}, clamped",
    "limit": "{0}, clamped to {4} and {3}",
    "select": "{1} if {0} is negative, or else {2}",
    "any": "whether one of these is set",
    "parity": "full adders on {0}, {1} and {2}: their sums",
    "majority": "full adders on {0}, {1} and {2}: their carries, which count twice",
    "output": "on its way out",
    "input": "as the beat brings it",
}


def legend(pipeline: Pipeline, lanes: int) -> list[str]:
    """How to read the names and comments of the sections that follow."""
    text = (
        "Each wire below is one operator, and its comment gives the stage in which it works, from "
        "0. a[-k] there is a of k beats before. "
    )
    if pipeline.timing.gapless:
        text += "The register a_dK holds a of K clocks ago."
    else:
        text += (
            "The register a_stageS_d1 takes a as a beat leaves stage S, a_stageS_d2 holds the one "
            "before, and so on."
        )
    if any(cell.lag for cell in pipeline.cells):
        text += " An operator that is 'ahead' or 'behind' works for a later or an earlier beat."
    if pipeline.polarity[0]:
        text += " A name that ends in _n holds the complement, which saves inverters."
    if pipeline.channels > 1:
        text += f" The channels take turns, so one sample ago is {pipeline.channels} beats ago."
    if lanes > 1:
        text += f" A beat has {lanes} samples, and each equation is built once for each lane."
    return [text]


class Remarks:
    def __init__(
        self, m: Module, pipeline: Pipeline, graph: Graph, coefficients: CoefficientMap | None
    ) -> None:
        self._m, self._pipeline = m, pipeline
        headings, operators = sections_of(graph, coefficients), pipeline.by_name
        nodes = {name: re.sub(r"_lane\d+$", "", name) for name in operators}
        built = {node for node in nodes.values() if node in headings}
        #: For each operator: the title of the first node that needs it.
        self._titles = {n: _INPUTS for n, c in operators.items() if c.operator.kind == "input"}
        self._titles |= {name: headings[node][0] for name, node in nodes.items() if node in built}
        with section(m, _INPUTS):
            pass
        for node, (title, lines) in headings.items():
            merged = [] if node in built else [f"The adders that read {node} sum its terms too."]
            with section(m, title, *lines, *merged):
                pending = [name for name, own in nodes.items() if own == node]
            while pending:
                for operand in operators[pending.pop()].operator.operands:
                    if operand.source not in self._titles:
                        self._titles[operand.source] = title
                        pending.append(operand.source)
        self._last = headings[graph.output.name][0]

    def section(self, operator: str) -> AbstractContextManager[None]:
        return section(self._m, self._titles.get(operator, self._last))

    def _operand(self, operand: Operand) -> str:
        source = self._pipeline.by_name[operand.source].operator
        if source.kind == "constant":
            return "the offset"
        text = operand.source + f"[-{operand.delay}]" * bool(operand.delay)
        text = text if operand.high is None else f"(bits below 2^{operand.high} of {text})"
        return text + f" * 2^{operand.shift}" * bool(operand.shift)

    def operator(self, cell: Cell) -> str:
        operator = cell.operator
        texts = [self._operand(operand) for operand in operator.operands]
        if operator.kind == "sum":
            terms = sorted(
                zip(operator.operands, texts, strict=True), key=lambda own: own[0].negate
            )
            text = " ".join(f"{'+-'[own.negate]} {said}" for own, said in terms).removeprefix("+ ")
            text = f"the sign of {text}" if operator.format.width == 1 else text
        elif operator.kind == "multiply":
            factor = (
                operator.constant
                if operator.word is None
                else f"word {operator.word}, as a whole number"
            )
            text = f"{texts[0]} * {factor}"
        elif operator.name in self._pipeline.logic_free_clamps:
            text = f"{texts[0]}, where it fits"
        else:
            text = _KINDS.get(operator.kind, "a constant").format(*texts)
        when = f"stage {cell.stage}"
        if cell.lag:
            when += f", {counted(abs(cell.lag), 'beat')} {'behind' if cell.lag > 0 else 'ahead'}"
        return f"{text} ({when})"

    def register(self, tap: Tap) -> str:
        if tap.owner:
            return f"a copy of {tap.source} for this multiplier alone"
        return "a copy that a clear sets to 0" if tap.clearing else ""
