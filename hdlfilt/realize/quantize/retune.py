"""Rounding a filter into the words of a core that is built, and proving the promise for it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from hdlfilt.design.filter import Filter
from hdlfilt.graph.bounds import output_error, ranges
from hdlfilt.graph.deviation import response_error
from hdlfilt.graph.dyadic import round_to, signed_width
from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import certified_norms
from hdlfilt.graph.stage import Stage, is_stable
from hdlfilt.realize.cascade.arrangement import (
    Arrangement,
    Layout,
    Place,
    TooSmall,
    arrange,
    reloadable_groups,
)
from hdlfilt.realize.cascade.groups import Group
from hdlfilt.realize.cascade.links import INTEGRATOR_GAIN, stable_part
from hdlfilt.realize.cascade.section import Section
from hdlfilt.realize.coefficient_map import CoefficientMap
from hdlfilt.realize.realization import Rounded, Tuning, reference_of
from hdlfilt.realize.request import Request
from hdlfilt.realize.wordlength.proof import Proof, coefficient_error

log = logging.getLogger(__name__)

#: Without a tolerance, an integrator's gain is refused if it would be off by more than this part,
#: and the rest if its response would be off by more output LSBs than this at full scale.
_INTEGRATOR_ERROR, _REST_ERROR_LSB = 1e-3, 0.5


def section_at(place: Place, stage: Stage) -> Section:
    structure = place.structure
    if len(stage.b) > structure.zeros + 1 or len(stage.a) > structure.poles + 1:
        raise TooSmall(
            f"the section {place.name} has room for {structure.zeros} zeros and {structure.poles} "
            f"poles, and needs {len(stage.b) - 1} and {len(stage.a) - 1}"
        )
    if not structure.holds(stage):
        raise TooSmall(f"the loop of the section {place.name} is not built for such poles")
    section = Section.free(place.name, structure, structure.constants(stage))
    return replace(section, marginal=place.marginal)


def _parts(arranged: Arrangement, stages: Sequence[Stage]) -> tuple[Rounded, ...]:
    own = zip(arranged.groups, arranged.by_group(stages), strict=True)
    return tuple(Rounded(group, tuple(s), group.is_met_by(s)) for group, s in own)


@dataclass(frozen=True)
class Tuner:
    graph: Graph
    coefficients: CoefficientMap
    layout: Layout
    #: The filter that the core starts with.
    first: tuple[Filter, ...]
    request: Request
    #: Whether the realized filter must be the words' own, as a manifest's is.
    literal: bool = False

    def _groups(self, filters: Sequence[Filter]) -> list[Group]:
        groups = reloadable_groups(filters, self.layout.integrates, self.request)
        if (gain := groups[0].integrator) is None:
            return groups
        rounded = round_to(gain, self.coefficients.by_name[INTEGRATOR_GAIN].lsb)
        miss = abs(rounded - gain) / abs(gain) if gain else 0
        if miss > _INTEGRATOR_ERROR and not groups[0].flexible and not self._fixed_coefficients:
            raise TooSmall("the integrator's gain needs more fraction bits")
        return [
            groups[0].integrating_at(rounded) if rounded else replace(groups[0], integrator=rounded)
        ]

    @property
    def _fixed_coefficients(self) -> bool:
        return self.request.accuracy.coefficient_bits is not None

    def tune(self, filters: Sequence[Filter]) -> Tuning:
        """Raises TooSmall, naming what is too narrow."""
        groups = self._groups(filters)
        first = reloadable_groups(self.first, self.layout.integrates, self.request)
        if any(group.marginal for group in groups) and not self.request.accuracy.allow_marginal:
            raise TooSmall(
                "the filter has a pole on the unit circle, for which the core's spec also needs "
                "accuracy.allow_marginal = true"
            )
        plain = arrange(groups, self.layout)
        if tuple(filters) == self.first:
            return self._tuning(plain)
        near = arrange(groups, self.layout, first)
        try:
            return self._tuning(near)
        except TooSmall:
            if near == plain:
                raise
        tuning = self._tuning(plain)
        log.warning(
            "this filter fits only with its sections in another order or at another scale than "
            "the core's own. Load it with CLEAR, or the output may jump."
        )
        return tuning

    def _rounded(self, place: Place, stage: Stage) -> Section:
        """A constant without a register is 0."""
        section, slots = section_at(place, stage), self.coefficients.by_name
        c = {
            name: round_to(value, slots[slot].lsb) if slot in slots else Fraction(0)
            for name, value in section.constants.items()
            for slot in [section.slot(name)]
        }
        for pole in (1, -1):
            if (
                place.structure.direct
                and len(stage.a) == 3
                and stage.a[2] + 1 == -pole * stage.a[1]
            ):
                first, second = place.structure.feedback
                c[first] = pole * (1 - c[second])  # a real pole on the circle stays on it
        return Section.free(place.name, place.structure, c)

    def _words(self, values: Mapping[str, Fraction]) -> tuple[int, ...]:
        words = self.coefficients.encode(values)
        for slot in self.coefficients.slots:
            top = words[slot.words[-1]]
            if (excess := signed_width(top, top) - self.coefficients.word_bits) > 0:
                raise TooSmall(
                    f"the coefficient {slot.name} = {float(values[slot.name]):.6g} needs {excess} "
                    "more integer bits than the core has"
                )
        return words

    def _tuning(self, arranged: Arrangement) -> Tuning:
        places = self.layout.places
        sections = list(map(self._rounded, places, arranged.stages))
        values = {s.slot(name): value for s in sections for name, value in s.constants.items()}
        words = self._words(
            values | {INTEGRATOR_GAIN: arranged.groups[0].integrator or Fraction(0)}
        )
        radius = 1 - Fraction(self.request.accuracy.min_stability_margin)
        for section, exact in zip(sections, arranged.stages, strict=True):
            if is_stable(exact.a) and not is_stable(section.stage.a, radius):
                raise TooSmall(
                    "with the core's coefficients a pole is not inside the stability margin: they "
                    "need more fraction bits, or the filter a wider margin"
                )
        parts, group = _parts(arranged, [section.stage for section in sections]), arranged.groups[0]
        graph, reference = self.coefficients.load(self.graph, words), None
        marginal = any([own.marginal for own in arranged.groups] + [p.marginal for p in places])
        if not self._fixed_coefficients and not all(map(self._is_close, parts)):
            # A relative tolerance leaves no room near a controller's zero, as a pure integrator has
            # at half the rate. What the words lack of the rest then counts as rounding.
            parts = _parts(arranged, arranged.stages)
            reference = parts[0].stages
            relative = group.integrator and group.flexible and not (self.literal or marginal)
            if not relative or not parts[0].meets_response:
                raise TooSmall("the response needs coefficients with more fraction bits")
        elif not all(part.is_own_reference for part in parts):
            reference = reference_of(parts)
        proof = None if marginal else self._proof(stable_part(graph), reference)
        return Tuning(graph, parts, proof, words)

    def _is_close(self, part: Rounded) -> bool:
        """Beside an integrator the rest is its own reference: no bound holds it to the design."""
        group, request = part.group, self.request
        if group.integrator is None or group.flexible:
            return part.meets_response
        miss = response_error(part.stages, group.stages) / 2.0**request.output_format.lsb
        return part.meets_response and miss < _REST_ERROR_LSB * request.accuracy.max_error_lsb

    def _proof(self, graph: Graph, reference: Sequence[Stage] | None) -> Proof:
        """Without a reference, the graph is its own."""
        request, accuracy = self.request, self.request.accuracy
        norms = certified_norms(graph)
        for node, proven in list(zip(graph.nodes, ranges(graph, norms), strict=True))[1:-1]:
            excess = signed_width(*proven) - node.format.width
            if excess > 0 and node.saturate and not node.rail:
                raise TooSmall(f"the state {node.name} needs {excess} more integer bits")
        moved = coefficient_error(graph, reference, request.spare_error) if reference else 0.0
        proof = Proof(output_error(graph, norms), moved)
        if proof.bound < accuracy.max_error_lsb or accuracy.state_bits or accuracy.coefficient_bits:
            return proof
        # Each of the two may take half of the room above the output's own rounding.
        errors = {"states": proof.rounding.bound - 0.5, "coefficients": proof.coefficients}
        half = request.spare_error / 4.01
        cures = (
            f"the {name} need {math.ceil(math.log2(error / half))} more fraction bits"
            for name, error in errors.items()
            if error > half
        )
        raise TooSmall(
            f"the error bound would be {proof.bound:g} LSB, and must stay below "
            f"{accuracy.max_error_lsb:g}: {' and '.join(cures)}"
        )
