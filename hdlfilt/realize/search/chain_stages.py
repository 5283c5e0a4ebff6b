"""From an outline to stages with coefficients, of which the whole is proven to meet the mask."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain, islice

import numpy as np

from hdlfilt.base.errors import BadInput, Infeasible
from hdlfilt.design.classical import by_mask
from hdlfilt.design.filter import Design, Filter, Mask
from hdlfilt.graph.dyadic import signed_digits
from hdlfilt.graph.envelope import Floats, chain_meets_mask
from hdlfilt.graph.graph import Node, Term
from hdlfilt.graph.stage import Stage, cascade_response
from hdlfilt.realize.backend import Backend
from hdlfilt.realize.cascade.links import build_graph, links_of
from hdlfilt.realize.rates.combs import Comb, Combs
from hdlfilt.realize.rates.droop import MOST_REACH, droop_taps
from hdlfilt.realize.rates.halfband import halfband
from hdlfilt.realize.rates.outline import MOST_TAPS, Outline, Step, combs_for, is_slow
from hdlfilt.realize.rates.piece import INPUT, Piece, copy_of, nodes_of
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.fixed import Fixed
from hdlfilt.realize.search.fixed_plan import FixedPlan
from hdlfilt.spec.filters import ByMask

#: Where the combs' order falls short on the whole chain, it is tried for this much more.
_EXTRA_DB = (0, 4, 10, 20)
#: Parts of the ripple: for all half-bands, whose pass band is all but flat; for the droop where
#: another stage wants a part too; and what is left over so that the proof can decide.
_HALFBAND_SHARE, _DROOP_SHARE, _SPARE = 0.08, 0.4, 0.01
#: A stage's stop band lies this much lower than it must, for the same reason.
_SPARE_DB = 0.02
_POINTS = 256
#: Of the search's effort, for one stage among several.
_EFFORT = 0.4


@dataclass(frozen=True)
class Designer:
    mask: Mask
    request: Request
    #: The back end for a stage at a stride, with a ratio, and shared or not.
    backend_at: Callable[[int, int, bool], Backend]
    shared: bool
    look_ahead: int

    def pieces(self, outline: Outline, home: Combs) -> tuple[Piece, ...]:
        """Raises Shortfall where none were found."""
        for combs in dict.fromkeys(self._combs(outline)):
            pieces = self._pieces(Outline(combs, outline.steps), home)
            if chain_meets_mask([stage for own in pieces for stage in own.strided], self.mask):
                return pieces
        raise Shortfall(Limit.RESPONSE)

    def _combs(self, outline: Outline) -> Iterator[tuple[Comb, ...]]:
        ratio = math.prod(comb.ratio for comb in outline.combs)
        for extra_db in _EXTRA_DB:
            combs = combs_for(ratio, bool(outline.steps), self.mask, self.request, extra_db)
            if combs is not None:
                yield combs

    def _shares(self, stride: int) -> bool:
        return self.shared and is_slow(stride, self.request)

    def _pieces(self, outline: Outline, home: Combs) -> tuple[Piece, ...]:
        mask, request, steps = self.mask, self.request, outline.steps
        kinds = [step.kind for step in steps]
        halves = _HALFBAND_SHARE * mask.ripple_db * ("halfband" in kinds)
        left, others = mask.ripple_db * (1 - _SPARE) - halves, set(kinds) - {"halfband"}
        droop = self._droop(outline, left * (_DROOP_SHARE if others else 1))
        pieces = [
            piece
            for number, comb in enumerate(outline.combs, 1)
            for piece in comb.pieces(
                f"mean{number}",
                request,
                home if self._shares(comb.stride * comb.ratio) else "adders",
            )
        ]

        def level_db(start: float, end: float) -> Floats:
            """Of the combs and the droop's filter, against the top of the mask."""
            grid = np.linspace(start, end, _POINTS)
            gain = _response(outline.combs, grid)
            for own in droop:
                gain = gain * abs(cascade_response(own.stages, grid * own.stride))
            return 20 * np.log10(gain.clip(min=1e-30)) - mask.gain_db

        left += float(level_db(*mask.passbands[0]).min())
        halves += 0 if others else left
        for number, step in enumerate(steps, 1):
            lift = level_db(step.stopband / step.stride, 0.5 / step.stride).max()
            ripple = halves / kinds.count("halfband") if step.kind == "halfband" else left
            # Rounded, so that chains share their stages and a library's last bits decide nothing.
            depth = math.ceil((mask.attenuation_db + lift + _SPARE_DB) * 8) / 8
            own = Mask(
                ((0.0, step.passband),),
                ((step.stopband, 0.5),),
                float(f"{ripple * 0.95:.2g}"),
                max(depth, 2 * ripple + 1),
            )
            pieces.append(self._piece(f"{step.kind}{number}", step, own))
        # A stage that keeps the rate comes before one that changes it from there.
        return tuple(sorted([*pieces, *droop], key=lambda piece: (piece.stride, piece.ratio)))

    def _droop(self, outline: Outline, ripple_db: float) -> list[Piece]:
        """The filter with the fewest products for each output, if one is needed."""
        mask, request = self.mask, self.request
        built = math.prod((comb.gain(request) for comb in outline.combs), start=Fraction(1))
        passband, stopband = mask.passbands[0][1], mask.stopbands[0][0]
        if built == 1 and mask.gain_db == 0 and outline.droop_db(passband) < ripple_db:
            return []
        gain = float(built) / 10 ** (mask.gain_db / 20)
        strides = {request.ratio, *(step.stride for step in outline.steps[-1:])}
        options = ((stride, reach) for stride in strides for reach in range(MOST_REACH + 1))
        for stride, reach in sorted(options, key=lambda own: ((2 * own[1] + 1) / own[0], own)):
            droop = partial(_response, outline.combs, gain=gain, stride=stride)
            if taps := droop_taps(droop, passband * stride, stopband * stride, ripple_db, reach):
                terms = (Term(INPUT, tap, delay) for delay, tap in enumerate(taps) if tap)
                nodes = Node("sum", tuple(terms)), copy_of("sum")
                title = f"droop filter of {len(taps)} taps" if reach else "gain"
                stages = (Stage(tuple(tap * built for tap in taps)),)
                return [Piece("droop", title, nodes, stages, stride, shared=self._shares(stride))]
        raise Shortfall(Limit.RESPONSE)

    def _piece(self, name: str, step: Step, mask: Mask) -> Piece:
        shared, request = self._shares(step.stride), self.request
        backend = self.backend_at(step.stride, step.ratio if shared else 1, shared)
        if step.kind == "halfband":
            if (found := halfband(mask, backend)) is None:
                raise Shortfall(Limit.RESPONSE)
            links, stages = links_of(found.sections), found.stages
            graph = build_graph(links, request.input_format, request.output_format)
            structures = tuple(s.label for s in found.sections if s.structure.poles)
            title = f"half-band of {len(structures)} all-pass" + "es" * (len(structures) > 1)
        else:
            plan = _stage_plan(mask, step.kind == "fir", backend, self.look_ahead)
            graph, stages, structures = plan.graph, plan.parts[0].stages, plan.structures
            size = sum(len(stage.b if step.kind == "fir" else stage.a) - 1 for stage in stages)
            title = f"{step.kind.upper()} filter of order {size}"
        nodes = nodes_of(graph, step.ratio if request.interpolate > 1 else 1)
        return Piece(name, title, nodes, tuple(stages), step.stride, step.ratio, shared, structures)


def _response(
    combs: Sequence[Comb], frequencies: Floats, gain: float = 1, stride: int = 1
) -> Floats:
    start = np.full(len(frequencies), gain)
    return math.prod((comb.response(frequencies / stride) for comb in combs), start=start)


@lru_cache(maxsize=64)
def _stage_filter(mask: Mask, fir: bool) -> Filter:
    from hdlfilt.design.fir import fir_by_mask

    table = ByMask(
        type="lowpass",
        passband=(mask.passbands[0][1],),
        stopband=(mask.stopbands[0][0],),
        ripple_db=mask.ripple_db,
        attenuation_db=mask.attenuation_db,
        family="fir" if fir else None,
    )
    try:
        found = (fir_by_mask if fir else by_mask)(table, 1.0)
    except (BadInput, Infeasible):
        raise Shortfall(Limit.RESPONSE) from None
    if len(found.taps) > MOST_TAPS:
        raise Shortfall(Limit.RESPONSE)
    return found


@lru_cache(maxsize=64)
def _stage_plan(mask: Mask, fir: bool, backend: Backend, look_ahead: int) -> FixedPlan:
    """A stage is quantized as a core of its own would be."""
    request = replace(backend.request, effort=_EFFORT * backend.request.effort)
    source = Fixed(Design("", 1.0, (_stage_filter(mask, fir),)), request)
    meeting = (
        islice((plan for plan in plans if plan.parts[0].meets_response), 1)
        for plans in source.plans(backend, look_ahead)
    )
    if found := list(chain.from_iterable(meeting)):
        return min(found, key=partial(_work, shared=backend.constant_costs is None))
    raise Shortfall(Limit.RESPONSE)


def _work(plan: FixedPlan, shared: bool) -> int:
    """A shared multiplier takes a clock for each term, and a pipeline an adder for each digit."""
    sums = ([len(signed_digits(term.gain)) for term in node.terms] for node in plan.graph.inner)
    return sum(len(own) if shared else sum(own) - 1 for own in sums if sum(own) > 1)
