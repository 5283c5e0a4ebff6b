"""Proofs that a response stays inside limits at every frequency, not only on a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq, fmpq_poly, fmpz_poly
from numpy.typing import NDArray

from hdlfilt.graph.graph import Graph
from hdlfilt.graph.norms import certified_distance
from hdlfilt.graph.stage import (
    LONG,
    Stage,
    cascade_response,
    frequency_grid,
    from_flint,
    is_stable,
    multiply_out,
    rational,
    stride_of,
)
from hdlfilt.graph.transfer import direct_form
from hdlfilt.spec.limits import MAX_TAPS

Band = tuple[float, float]

_WHOLE: Band = (0.0, 0.5)
#: Limits are moved inward by this much, which covers the rounding of decibels to ratios.
_GUARD = 1e-12
#: Above this many taps, an FIR filter is bounded from its FFT.
_LONG_FIR = 96


@dataclass(frozen=True)
class GainLimits:
    """What a mask asks for. Band edges are in cycles per sample, from 0 to 0.5."""

    passbands: tuple[Band, ...]
    stopbands: tuple[Band, ...]
    ripple_db: float
    attenuation_db: float
    gain_db: float = 0.0
    #: Above 1, only those parts of the stop band count that lie within the pass band's width of a
    #: multiple of `1 / ratio`: the aliases or images of a low-pass that changes the rate so much.
    ratio: int = 1

    @property
    def rejected(self) -> NDArray[np.float64]:
        """The stop bands that count, a row for each."""
        if self.ratio == 1:
            return np.array(self.stopbands)
        centres, width = np.arange(1, self.ratio // 2 + 1) / self.ratio, self.passbands[0][1]
        return np.minimum(np.add.outer(centres, [-width, width]), 0.5)


def meets_mask(stages: Sequence[Stage], mask: GainLimits) -> bool:
    top = 10 ** (mask.gain_db / 20)
    floor, ceiling = (top * 10 ** (-db / 20) for db in (mask.ripple_db, mask.attenuation_db))
    b, a = multiply_out(stages)
    # A gain of exactly 1 is no ratio that was rounded, so a response may touch it.
    touches = top == 1 and max(b.degree(), a.degree()) <= _LONG_FIR
    if touches and not never_above_one(stages):
        return False
    limits = [
        (_WHOLE, 0.0, math.inf if touches else top),
        *((band, floor, math.inf) for band in mask.passbands),
        *((band, 0.0, ceiling) for band in mask.stopbands),
    ]
    return _within(b, a, limits)


def never_above_one(stages: Sequence[Stage]) -> bool:
    """Decided exactly, so the gain may touch 1."""
    b, a = multiply_out(stages)
    return _never_negative(_squared_magnitude(a) - _squared_magnitude(b))


def turning_points(stages: Sequence[Stage]) -> list[float]:
    """Frequencies between which the gain only rises or only falls."""
    top, bottom = map(_squared_magnitude, multiply_out(stages))
    slope = top.derivative() * bottom - top * bottom.derivative()
    with ctx.workprec(80):
        roots = [root.real for root, _ in slope.complex_roots() if root.imag.contains(0)]
        inside = (root.mid().sqrt().asin() / arb.pi() for root in roots if 0 < root.mid() < 1)
        return [0.0, *sorted(map(float, inside)), 0.5]


def peak_gain(stages: Sequence[Stage]) -> float:
    """The largest gain on a fine grid: a little below the true peak."""
    return float(np.abs(cascade_response(stages, frequency_grid(stages, 256))).max())


def mixes_strides(stages: Sequence[Stage]) -> bool:
    """Whether they are stable, and hold a delay line beside poles in another power of z."""
    stride = stride_of(*(side for stage in stages for side in (stage.b, stage.a)))
    long = any(stride_of(s.a) >= LONG * stride or len(s.b) > MAX_TAPS * stride for s in stages)
    long = long and any(len(stage.a) > 1 for stage in stages)
    return long and all(is_stable(stage.a) for stage in stages)


def meets_tolerance(stages: Sequence[Stage], ideal: Sequence[Stage], tolerance_db: float) -> bool:
    """The error counts against the ideal's peak, or if it has none, its gain at each frequency."""
    limit = 10 ** (tolerance_db / 20)
    if mixes_strides(ideal):
        # Too high a degree for the rule of signs. No gain is above the l1 norm.
        graph = Graph(tuple(direct_form(stages)))
        return certified_distance(graph, ideal, 0) < limit * peak_gain(ideal) * (1 - _GUARD)
    stride = stride_of(*(side for stage in (*stages, *ideal) for side in (stage.b, stage.a)))
    stages, ideal = ([stage.deflated(stride) for stage in own] for own in (stages, ideal))
    (b, a), (ideal_b, ideal_a) = multiply_out(stages), multiply_out(ideal)
    error = b * ideal_a - ideal_b * a
    if all(is_stable(stage.a) for stage in ideal):
        return _within(error, a * ideal_a, [(_WHOLE, 0.0, limit * peak_gain(ideal))])
    return _within(error, a * ideal_b, [(_WHOLE, 0.0, limit)])


def meets_response(
    stages: Sequence[Stage],
    ideal: Sequence[Stage],
    mask: GainLimits | None,
    tolerance_db: float | None,
) -> bool:
    """Whichever of the two is given."""
    return (mask is None or meets_mask(stages, mask)) and (
        tolerance_db is None or meets_tolerance(stages, ideal, tolerance_db)
    )


def _within(b: fmpq_poly, a: fmpq_poly, limits: list[tuple[Band, float, float]]) -> bool:
    # A root on the circle that both share would leave 0 on either side of each inequality.
    common = a.gcd(b)
    b, a = b // common, a // common
    if a.degree() == 0 and b.degree() > _LONG_FIR:
        return _fir_within([float(tap) for tap in from_flint(b / a[0])], limits)
    numerator, denominator = _squared_magnitude(b), _squared_magnitude(a)

    def excess(gain: float) -> fmpq_poly:
        return numerator - denominator * rational(Fraction(gain)) ** 2

    return all(
        (low == 0 or _positive(excess(low * (1 + _GUARD)), band))
        and (high == math.inf or _positive(-excess(high * (1 - _GUARD)), band))
        for band, low, high in limits
    )


def _squared_magnitude(poly: fmpq_poly) -> fmpq_poly:
    """`abs(poly)**2` on the unit circle, as a polynomial in `sin(w / 2)**2`."""
    degree = max(poly.degree(), 0)
    correlation = poly * fmpq_poly(poly.coeffs()[::-1])
    in_cosine = fmpq_poly([correlation[degree]])
    for lag in range(1, degree + 1):
        in_cosine += 2 * correlation[degree + lag] * fmpq_poly(fmpz_poly.chebyshev_t(lag))
    return in_cosine(fmpq_poly([1, -2]))


def _positive(poly: fmpq_poly, band: Band) -> bool:
    """Descartes' rule of signs, with bisection, over a slightly widened band."""
    low, high = ((arb(edge).sin_pi() ** 2) for edge in band)
    start = max(rational(Fraction(float(low.lower()) * (1 - 1e-15))), fmpq(0))
    end = min(rational(Fraction(float(high.upper()) * (1 + 1e-15))), fmpq(1))
    pending = [(poly(fmpq_poly([start, end - start])).numer(), 0)]
    shift = fmpz_poly([1, 1])
    while pending:
        piece, depth = pending.pop()
        if piece(0) <= 0 or piece(1) <= 0 or depth > 160:
            return False
        coefficients = piece.coeffs()
        if min(fmpz_poly(coefficients[::-1])(shift).coeffs()) < 0:
            degree = len(coefficients) - 1
            left = fmpz_poly([value << (degree - k) for k, value in enumerate(coefficients)])
            pending += [(left, depth + 1), (left(shift), depth + 1)]
    return True


def _never_negative(poly: fmpq_poly) -> bool:
    """From 0 to 1. Squares, and the factors that vanish only at either end, keep their sign."""
    scale, factors = poly.factor_squarefree()
    odd = math.prod((factor for factor, count in factors if count % 2), start=fmpq_poly([scale]))
    for end in (fmpq_poly([0, 1]), fmpq_poly([1, -1])):
        odd = odd if odd % end else odd // end
    return not odd or _positive(odd, _WHOLE)


def _fir_within(taps: list[float], limits: list[tuple[Band, float, float]]) -> bool:
    """Between two points of a fine FFT the response keeps close to the chord."""
    total = math.fsum(map(abs, taps)) * (1 + _GUARD)
    if all(low == 0 and total < high for _, low, high in limits):
        return True
    size = 1 << 21
    spectrum = np.fft.rfft(taps, size)
    delays = np.arange(len(taps)) - (len(taps) - 1) / 2
    spectrum *= np.exp(1j * np.pi * (len(taps) - 1) * np.arange(len(spectrum)) / size)
    # The chord's error is step**2 / 8 times a bound on the second derivative.
    sag = (2 * np.pi / size) ** 2 / 8 * np.abs(taps) @ delays**2 + 1e-13 * np.abs(taps).sum()
    for (start, end), low, high in limits:
        points = spectrum[math.floor(start * size) : math.ceil(end * size) + 1]
        gains = np.abs(points)
        chord = math.sqrt(max(gains.min() ** 2 - np.abs(np.diff(points)).max() ** 2 / 4, 0))
        if gains.max() + sag >= high or (low > 0 and chord - sag <= low):
            return False
    return True
