"""From a design to a realization, or to a refusal that says what is possible."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from hdlfilt.base.errors import Infeasible
from hdlfilt.design.cost import cost
from hdlfilt.design.filter import Design
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.stage import LONG, is_stable, pole_radius
from hdlfilt.realize.backend import Backend
from hdlfilt.realize.cascade.arrangement import TooSmall
from hdlfilt.realize.cascade.groups import is_marginal
from hdlfilt.realize.cascade.links import INTEGRATOR
from hdlfilt.realize.realization import Realization
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.advice import Refusal, refusal, slower
from hdlfilt.realize.search.chains import Chains
from hdlfilt.realize.search.choice import demanded_structure
from hdlfilt.realize.search.fixed import Fixed
from hdlfilt.realize.search.reloadable import Reloadable
from hdlfilt.realize.search.reloadable_plan import Corners
from hdlfilt.realize.search.search import Search
from hdlfilt.realize.structures import all_structures, plain_structure
from hdlfilt.spec.units import format_frequency

log = logging.getLogger(__name__)

Backends = Callable[[Request], list[Backend]]


def realize(design: Design, request: Request, backends: Backends) -> Realization:
    request.check()
    if request.ratio == 1 and not request.hardware.reloadable and not design.channels:
        products = sum(cost(member).multipliers for member in design.filters)
        request = replace(request, products=products)

    def shortfall_of(other: Request) -> Shortfall | None:
        result = _search(design, other, backends)
        return result.shortfall if isinstance(result, Refusal) else None

    result = _search(design, request, backends)
    # With neither a target nor a clock, the sample rate sets no limit that hdlfilt could know.
    lenient = not request.hardware.target and not request.hardware.clock
    if lenient and isinstance(result, Refusal) and result.shortfall.is_too_fast:
        possible = slower(result.shortfall, request, shortfall_of)
        if possible:
            log.warning(
                "the core is pipelined for %s on a device like the ECP5, and needs %s. Set "
                "hardware.target, or a lower hardware.clock to take several samples a clock.",
                *map(format_frequency, (possible.clock, request.clock)),
            )
            result = _search(design, possible, backends)
    if isinstance(result, Refusal):
        raise refusal(result, request, shortfall_of)
    _check_memory(result.datapath.graph, request)
    built = {label.split(",")[0] for label in result.structures}
    if (asked := demanded_structure(request)) and built - {asked.name, INTEGRATOR}:
        log.warning(
            'hardware.structure = "%s" cannot hold every section of this filter, so some are "%s"',
            *(asked.name, plain_structure().name),
        )
    return result


def _check_memory(graph: Graph, request: Request) -> None:
    """Refuse delay lines that would not fit the device, however well they were packed."""
    device = request.hardware.device
    lines = ((graph.depths[node.name] // node.period, node.format.width) for node in graph.nodes)
    bits = request.io.channels * sum(depth * width for depth, width in lines if depth >= LONG)
    if (needed := math.ceil(bits / math.prod(request.technology.ram))) > device.rams:
        raise Infeasible(
            f"the delay lines hold {bits:,} bits, which take at least {needed} RAM blocks, and the "
            f"{device.name} has {device.rams}. Shorten the delays, or use a larger hardware.target."
        )


def _search(design: Design, request: Request, backends: Backends) -> Realization | Refusal:
    search = Search(request, backends(request))
    for source, warning in _sources(design, request, search):
        if not source.keeps_margin():
            stages = (stage for member in design.filters for stage in member.stages)
            own = 1 - pole_radius(stage for stage in stages if is_stable(stage.a))
            raise Infeasible(
                f"accuracy.min_stability_margin = {request.accuracy.min_stability_margin:g} cannot "
                f"be met: the filter's own margin is {own:.3g}. Lower it below that."
            )
        if best := search.best(source):
            assert isinstance(best.outcome, Realization)
            if warning:
                log.warning(warning)
            return replace(best.outcome, attempts=search.attempts(best))
    reasons = [own.outcome for own in search.candidates]
    if causes := [reason for reason in reasons if isinstance(reason, TooSmall)]:
        fixed = "Raise accuracy.state_bits" if request.accuracy.state_bits else "Loosen [accuracy]"
        raise Infeasible(f"no core holds all the filters of this spec: {causes[-1]}. {fixed}.")
    shortfalls = [reason for reason in reasons if isinstance(reason, Shortfall)]
    return Refusal.of(shortfalls or [Shortfall(Limit.LOOP)], search.attempts(None))


def _sources(
    design: Design, request: Request, search: Search
) -> Iterator[tuple[Fixed | Reloadable | Chains, str]]:
    """Each is tried only if those before it gave no core. One that gives something up says so."""
    if request.ratio > 1:
        yield Chains(design, request), ""
        return
    if not request.hardware.reloadable and not design.channels:
        yield Fixed(design, request), ""
        late = any(own.limit == Limit.LATENCY for own in search.candidates)
        if late and request.hardware.structure == "auto":
            # In the parallel form a sample passes one section, not all of them.
            yield Fixed(design, request.changed(structure="parallel")), ""
        return
    corners = Corners(design.channels or (design.filters,), design.retunes, design.between)
    demanded, plain = demanded_structure(request), plain_structure()
    kinds = [demanded] if demanded else [kind for kind in all_structures() if kind.retunes]
    # Software knows a core's coefficients by the direct form's names, so that form has first pick.
    controller = request.is_servo or any(map(is_marginal, design.filters))
    usual = request.hardware.reloadable and not demanded and not controller
    for own in ([plain], [kind for kind in kinds if kind is not plain]) if usual else (kinds,):
        yield Reloadable(corners, own, request), ""
        if corners.between:
            warning = "this core holds the filters that the spec lists, but not all between them"
            yield Reloadable(replace(corners, between=()), own, request), warning
