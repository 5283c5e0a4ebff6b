"""The most relaxed pipeline for a sized graph whose loops close and whose latency is met."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from hdlfilt.backends.pipeline.cost import cost_of
from hdlfilt.backends.pipeline.lowering import Options, lower
from hdlfilt.backends.pipeline.netlist import Operator
from hdlfilt.backends.pipeline.pipeline import Pipeline
from hdlfilt.backends.pipeline.recirculate import recirculate
from hdlfilt.backends.pipeline.schedule import schedule
from hdlfilt.backends.pipeline.timing import Timing
from hdlfilt.backends.pipeline.trees import carry_save_trees
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.rewrite import interleave, transpose_feedback, unfold
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request

#: Where nothing else is left, chains of adders may use up the plan's margin, and a little more.
_OVERRUNS = (1.0, 1.03, 1.06, 1.09)

_Attempt = tuple[Options, Timing]


def _netlist(graph: Graph, options: Options, request: Request, gapless: bool) -> list[Operator]:
    io = request.io
    recirculates = "hold" in io.controls and io.channels > 1
    if recirculates and not gapless:
        # A multiplexer on `hold` cannot work ahead, so a loop can only use the delays after it.
        graph = transpose_feedback(graph)
    options = replace(options, across_delays=not recirculates)
    operators = lower(unfold(interleave(graph, io.channels), request.lanes), options)
    return recirculate(operators, io.channels) if recirculates else operators


def _attempts(plain: Options, timing: Timing, hurried: bool) -> Iterator[list[_Attempt]]:
    """From the most relaxed timing to the tightest, each with its smallest way first."""
    flat = replace(plain, flat=True)
    netlists = [plain, flat, replace(flat, late_clamps=True)]

    def ways(own: Timing) -> list[_Attempt]:
        with_rows = replace(own, carry_save=True)
        return [*((options, own) for options in netlists), *((o, with_rows) for o in netlists[1:])]

    for overrun in _OVERRUNS:
        for input_register in (True, False)[: 1 + hurried]:
            yield ways(replace(timing, overrun=overrun, input_register=input_register))
    if hurried:
        yield ways(replace(timing, overrun=overrun, input_register=False, port_margin=0.0))


def fit(
    graph: Graph,
    coefficients: CoefficientMap | None,
    request: Request,
    timing: Timing,
    narrow: bool = False,
) -> Pipeline:
    """Where the latency cannot be met, the pipeline that comes nearest. With `narrow`, each loop's
    adder tree is also tried in the order that takes the fewest bits."""

    @cache
    def netlist(options: Options) -> list[Operator]:
        return _netlist(graph, options, request, timing.gapless)

    @cache
    def attempt(options: Options, timing: Timing) -> Pipeline | None:
        try:
            return Pipeline(tuple(schedule(netlist(options), timing)), timing)
        except Shortfall as shortfall:
            if shortfall.limit != Limit.LOOP:
                raise
            return None

    def meets(pipeline: Pipeline | None) -> bool:
        return pipeline is not None and pipeline.latency <= request.max_latency

    def quickest(ways: list[_Attempt]) -> list[Pipeline | None]:
        return [attempt(*own) for own in ways if own[1].carry_save]

    plain = Options(coefficients, "limits" in request.io.controls)
    attempts = list(_attempts(plain, timing, request.hardware.max_latency_clocks is not None))
    best, options = attempt(plain, timing), plain
    short = replace(plain, low_sums=True)
    if best and not coefficients and best.multipliers and meets(attempt(short, timing)):
        best, options = attempt(short, timing), short
    loops = (node.name for node in graph.nodes if any(t.source == node.name for t in node.terms))
    for name in loops if narrow and meets(best) else ():
        assert best
        trees = best.timing.narrow_trees | {f"{name}_sum"}
        if (other := attempt(options, replace(timing, narrow_trees=trees))) and meets(other):
            best = min(best, other, key=lambda own: cost_of(own, None, 1, False).price())
    # A loop of constants that is too slow has a better cure, in look-ahead.
    pressed = best or coefficients or any(node.rail for node in graph.nodes[:-1])
    if pressed and not meets(best):
        built = filter(None, [best, *quickest(attempts[-1])])
        best = min(built, key=lambda own: own.latency, default=None)
        if meets(best):
            ways = next(ways for ways in attempts if any(map(meets, quickest(ways))))
            options, timing = next(own for own in ways if meets(attempt(*own)))
            best = attempt(options, timing)
            for tree in carry_save_trees(cell.operator for cell in best.cells) if best else ():
                smaller = replace(timing, plain_trees=timing.plain_trees | {tree})
                opened = replace(smaller, open_trees=timing.open_trees | {tree})
                timing = next((t for t in (smaller, opened) if meets(attempt(options, t))), timing)
            best = attempt(options, timing)
    if best is None:
        raise Shortfall(Limit.LOOP)
    return best
