"""The search for the cheapest core: one list of candidates, each with a result or a reason.

Where proofs take long, candidates are compared on estimated norms. The best few are then proven,
sized by the proven norms and scheduled again, so no estimate stands behind a promise.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product

from hdlfilt.base.errors import Infeasible
from hdlfilt.graph.norms import certified_norms, estimated_norms
from hdlfilt.realize.backend import Backend, Datapath
from hdlfilt.realize.cascade.arrangement import TooSmall
from hdlfilt.realize.realization import Attempt, Realization
from hdlfilt.realize.refusal import Limit, Shortfall
from hdlfilt.realize.request import Request
from hdlfilt.realize.search.plan import Plan, Rival, Source
from hdlfilt.realize.technology import DSP_PRICE, WELCOME_DSP_PRICE

log = logging.getLogger(__name__)

#: Candidates tried, times the square of their size: this fixes the time for a small filter.
_EFFORT = 3600
_MOST_TRIES = 24
#: One candidate in this many is proven.
_PROVEN_SHARE = 4
#: Proofs take longer with poles nearer than this to the circle, so there are fewer tries.
_SLOW_MARGIN, _MOST_SLOW_TRIES = 2e-3, 4
#: After this many failures in a list of plans, the rest would fail too.
_PATIENCE = 4
#: How often a plan that proves too small is widened.
_WIDENINGS = 8
#: A rival is first tried with this effort; a search that has no more than that tries none.
BRIEF_EFFORT = 0.1
#: A candidate within this factor of the lowest price may still win, by a fuller search or by being
#: polished. At most so many kinds are polished.
_CONTENDING, _FINALISTS = 1.12, 3
#: The orders that are tried for each of those, and then for the best, for each try of a plan.
_FIRST_POLISH, _LAST_POLISH = 0.25, 1.0
#: So many orders are tried before the search goes on from the best of them.
_ORDERS_AT_A_TIME = 8
_PROGRESS_SECONDS = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    backend: Backend
    plan: Plan | None
    #: A datapath on estimated norms, a proven core, or why there is neither.
    outcome: Datapath | Realization | Shortfall | TooSmall
    look_ahead: int = 1

    @property
    def datapath(self) -> Datapath | None:
        outcome = self.outcome.datapath if isinstance(self.outcome, Realization) else self.outcome
        return outcome if isinstance(outcome, Datapath) else None

    @property
    def structures(self) -> Counter[str]:
        return Counter(self.plan.structures if self.plan else ())

    @property
    def kind(self) -> tuple[Backend, frozenset[tuple[str, int]]]:
        return self.backend, frozenset(self.structures.items())

    @property
    def limit(self) -> Limit | None:
        return self.outcome.limit if isinstance(self.outcome, Shortfall) else None


def _tries(candidate: Candidate, effort: float) -> int:
    """How many candidates like this one are worth building."""
    assert candidate.datapath and candidate.plan
    size = len(candidate.datapath.graph.nodes) ** 2 * candidate.backend.request.lanes
    most = _MOST_TRIES if candidate.plan.margin > _SLOW_MARGIN else _MOST_SLOW_TRIES
    return int(effort * min(_EFFORT / size, most))


class Search:
    def __init__(self, request: Request, backends: Sequence[Backend]) -> None:
        self.request, self.backends = request, backends
        self.candidates: list[Candidate] = []
        self._tried: set[tuple[Backend, Plan]] = set()
        self._reported = time.monotonic()

    def price(self, datapath: Datapath) -> float:
        request, cost = self.request, datapath.cost
        welcome = min(cost.dsps, request.welcome_dsps) if request.clocks == 1 else 0
        return round(cost.price() - welcome * (DSP_PRICE - WELCOME_DSP_PRICE), 3)

    def _rank(self, candidate: Candidate) -> tuple[int, bool, float]:
        datapath = candidate.datapath
        assert datapath
        folded = self.request.hardware.architecture == "folded"
        return max(datapath.cost.dsps, 1) * folded, datapath.hurried, self.price(datapath)

    def _note(self, candidate: Candidate) -> Candidate:
        self.candidates.append(candidate)
        if time.monotonic() - self._reported > _PROGRESS_SECONDS:
            self._reported = time.monotonic()
            prices = [self.price(own.datapath) for own in self.candidates if own.datapath]
            best = f"the lowest price is {min(prices):.0f}" if prices else "none fits yet"
            log.info("candidate %d: %s", len(self.candidates), best)
        return candidate

    def _build(self, backend: Backend, plan: Plan, proven: bool) -> Candidate:
        outcome: Datapath | Realization | Shortfall | TooSmall
        try:
            plan = plan.settled() if proven else plan
            outcome = backend.build(plan.sizing(certified_norms if proven else estimated_norms))
            if outcome.latency > self.request.max_latency:
                raise Shortfall(Limit.LATENCY, outcome.latency)
            outcome = plan.realized(outcome) if proven else outcome
        except (Shortfall, TooSmall) as reason:
            outcome = reason
        return self._note(Candidate(backend, plan, outcome))

    def _prove(self, backend: Backend, plan: Plan) -> Candidate:
        for _ in range(_WIDENINGS):
            candidate = self._build(backend, plan, proven=True)
            if not isinstance(candidate.outcome, TooSmall):
                break
            plan = plan.wider()
        return candidate

    def _try_list(
        self, source: Source, backend: Backend, plans: Sequence[Plan], effort: float
    ) -> None:
        built: list[Candidate] = []
        for rank, plan in enumerate((p for p in plans if (backend, p) not in self._tried), 1):
            self._tried.add((backend, plan))
            candidate = self._build(backend, plan, proven=source.quick_proofs)
            if source.same_loops and candidate.limit == Limit.LOOP:
                return
            if candidate.datapath and not (source.same_loops and candidate.datapath.hurried):
                built.append(candidate)
            if built and (not backend.constant_costs or len(built) >= _tries(built[0], effort)):
                return
            if not built and rank >= _PATIENCE and candidate.limit != Limit.RESPONSE:
                return

    def _try(self, source: Source, backend: Backend, effort: float) -> None:
        """Candidates at the least look-ahead that works, and at the next if that was cramped."""
        found = False
        for look_ahead in backend.look_aheads:
            start = len(self.candidates)
            try:
                for plans in source.plans(backend, look_ahead):
                    self._try_list(source, backend, plans, effort)
            except Shortfall as shortfall:
                self._note(Candidate(backend, None, shortfall, look_ahead))
            fresh = self.candidates[start:]
            if found:
                return
            found = any(own.datapath for own in fresh)
            spare = any(own.datapath and not own.datapath.hurried for own in fresh)
            hurried = found and source.same_loops and not spare
            if not (hurried or source.is_cramped(backend, look_ahead)) and (
                found or all(own.limit != Limit.LOOP for own in fresh)
            ):
                return

    def _built(self, start: int) -> list[Candidate]:
        """Of the candidates from `start` on, the best first."""
        return sorted((own for own in self.candidates[start:] if own.datapath), key=self._rank)

    def _contenders(self, start: int) -> list[Candidate]:
        """The best of each kind, if it comes close to the best of all."""
        found: dict[object, Candidate] = {}
        for own in (built := self._built(start)):
            multipliers, hurried, price = self._rank(built[0])
            if self._rank(own) <= (multipliers, hurried, _CONTENDING * price):
                found.setdefault(own.kind, own)
        return list(found.values())

    def _challenge(self, start: int, rivals: Sequence[Rival]) -> None:
        """Try each rival briefly on the leading back ends, and in full where it comes close. The
        closest goes first, since a win of its own spares the others."""
        leaders = dict.fromkeys(own.backend for own in self._contenders(start))
        fresh: list[tuple[Candidate, Rival]] = []
        for backend, rival in product(leaders, rivals):
            known, before = {own.kind for own in self._built(start)}, len(self.candidates)
            with suppress(Infeasible):
                self._try(rival(BRIEF_EFFORT), backend, BRIEF_EFFORT)
            fresh += [(own, rival) for own in self._built(before) if own.kind not in known][:1]
        for brief, rival in sorted(fresh, key=lambda own: self._rank(own[0])):
            if any(own.kind == brief.kind for own in self._contenders(start)):
                with suppress(Infeasible):
                    self._try(rival(self.request.effort), brief.backend, self.request.effort)

    def _proven(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The best of the first few, once they are proven."""
        proven: list[Candidate] = []
        for own in candidates:
            assert own.plan
            if proven and len(proven) >= _tries(own, self.request.effort) // _PROVEN_SHARE:
                break
            done = isinstance(own.outcome, Realization)
            candidate = own if done else self._prove(own.backend, own.plan)
            proven += [candidate] * bool(candidate.datapath)
        return min(proven, key=self._rank, default=None)

    def _better(self, best: Candidate, backend: Backend, plan: Plan) -> Candidate:
        self._tried.add((backend, plan))
        other = self._build(backend, plan, proven=True)
        return min(best, other, key=self._rank) if other.datapath else best

    def _polish_tries(self, candidate: Candidate) -> int:
        """None where building takes long, or the constants' digits make no difference."""
        tries = _tries(candidate, self.request.effort)
        return tries if candidate.backend.constant_costs and tries > 1 else 0

    def _reordered(self, best: Candidate, share: float) -> Candidate:
        """Try other orders of the cascade, as many as this `share` of the tries."""
        assert best.plan
        orders, tries = iter(best.plan.reordered()), self._polish_tries(best)
        for _ in range(math.ceil(share * tries / _ORDERS_AT_A_TIME)):
            fresh = (own for own in orders if (best.backend, own) not in self._tried)
            before = best
            for plan in islice(fresh, min(tries, _ORDERS_AT_A_TIME)):
                best = self._better(best, best.backend, plan)
            if best is not before and best.plan:
                orders = iter(best.plan.reordered())
        return best

    def _polished(self, finalists: Sequence[Candidate]) -> Candidate:
        """Each in a few other orders; then the best on its back end's variants, and in more."""
        best = min((self._reordered(own, _FIRST_POLISH) for own in finalists), key=self._rank)
        for variant in best.backend.variants() if self._polish_tries(best) else ():
            assert best.plan
            best = self._better(best, variant, best.plan)
        return self._reordered(best, _LAST_POLISH)

    def best(self, source: Source) -> Candidate | None:
        """The cheapest of the source's plans, and of its rivals', that is proven."""
        start, cheapest, effort = len(self.candidates), math.inf, self.request.effort
        for backend in self.backends:
            if cheapest >= backend.least_price(source.fewest_terms):
                self._try(source, backend, effort)
                built = (own.datapath for own in self.candidates[start:] if own.datapath)
                cheapest = min((self.price(own) for own in built), default=math.inf)
        rivals = source.rivals() if effort > BRIEF_EFFORT else ()
        self._challenge(start, rivals)
        runners_up = self._contenders(start)[1:_FINALISTS] if rivals and source.quick_proofs else []
        if best := self._proven(self._built(start)):
            return self._polished([best, *runners_up])
        return None

    def attempts(self, best: Candidate | None) -> tuple[Attempt, ...]:
        """Every candidate, and why it lost."""
        return tuple(self._attempt(candidate, best) for candidate in self.candidates)

    def _attempt(self, candidate: Candidate, best: Candidate | None) -> Attempt:
        label, datapath, outcome = candidate.backend.label, candidate.datapath, candidate.outcome
        structures = f"look-ahead {candidate.look_ahead}"
        if candidate.plan:
            counts = candidate.structures.items()
            structures = "; ".join(f"{count} x {name}" for name, count in counts) or "FIR"
        if datapath is None:
            return Attempt(label, structures, None, None, None, str(outcome))
        verdict = (
            "chosen" if candidate is best else "estimated" if outcome is datapath else "proven"
        )
        if best and best.datapath and candidate is not best:
            excess = self.price(datapath) / self.price(best.datapath) - 1
            fewer = self._rank(candidate)[0] > self._rank(best)[0]
            verdict += ", more multipliers" if fewer else f", price {excess:+.1%}"
            verdict += ", no margin on the clock" * (datapath.hurried > best.datapath.hurried)
        return Attempt(
            label, structures, datapath.cost, datapath.latency, self.price(datapath), verdict
        )
