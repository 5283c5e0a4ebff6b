"""What a manifest may claim of a realization, and what the spec gave up."""

import math
from collections.abc import Callable, Sequence

from hdlfilt.core.manifest import Bounds
from hdlfilt.design.shape import slow_stages
from hdlfilt.graph.deviation import response_error
from hdlfilt.graph.stage import is_stable, pole_radius
from hdlfilt.realize.realization import Tuning
from hdlfilt.realize.request import Request
from hdlfilt.realize.wordlength.budget import sine_amplitude

#: The keys that can give up the error bound.
_LOOSENING = ("snr_db", "coefficient_bits", "state_bits")


def _noise(tuning: Tuning, request: Request) -> tuple[float | None, float | None]:
    """The round-off's rms in LSBs, and the SNR of a full-scale sine."""
    if tuning.proof is None:
        return None, None
    rounding = tuning.proof.rounding
    # An SNR that was asked for is to hold for slow sines too. Otherwise the usual one is wanted.
    variance = rounding.white_variance if request.accuracy.snr_db is None else rounding.variance
    power = variance + rounding.mean**2
    distance = response_error(tuning.stages, tuning.reference) / 2.0**request.output_format.lsb
    error = max(math.sqrt(2 * power + distance**2), 1e-15)
    slow = slow_stages(tuning.reference, request.ratio)[0]
    snr = 20 * math.log10(max(sine_amplitude(slow, request), 1e-15) / error)
    return round(math.sqrt(power), 4), round(snr, 1)


def _given_up(tuning: Tuning, request: Request, snr: float | None) -> list[str]:
    accuracy, proof = request.accuracy, tuning.proof
    keys = " and ".join(f"accuracy.{k}" for k in _LOOSENING if getattr(accuracy, k) is not None)
    marginal = not all(is_stable(stage.a) for stage in (*tuning.stages, *tuning.reference))
    sentences = []
    if proof and marginal:
        sentences.append(
            "accuracy.allow_marginal gives up stability and silence: the integrator's pole is on "
            "the unit circle, and it keeps its value. It is exact, and stops at the output's range."
        )
    if proof is None and (marginal or request.hardware.reloadable):
        sentences.append(
            "accuracy.allow_marginal gives up stability, the error bound and silence: a pole may "
            "lie on the unit circle, and its state saturates and never wraps."
        )
    elif proof is None:
        sentences.append(
            f"With accuracy.state_bits = {accuracy.state_bits}, the error bound and silence are "
            "given up, and rounding errors can drive a state to its limit, where it saturates."
        )
    elif proof.bound >= accuracy.max_error_lsb:
        if not keys:
            raise RuntimeError(f"sizing missed the error bound: {proof}")
        silence = "" if proof.rounding.bound < 1 else ", and silence at the input may not give 0"
        sentences.append(
            f"With {keys}, the error bound of {accuracy.max_error_lsb:g} LSB is given up: the "
            f"error can reach {proof.bound:.4g} LSB{silence}. Nothing overflows."
        )
    if not all(part.meets_response for part in tuning.parts):
        sentences.append(
            f"With {keys}, the mask or tolerance is given up: the quantized response leaves it."
        )
    if accuracy.snr_db is not None and (snr is None or snr < accuracy.snr_db - 0.05):
        predicted = "none can be predicted" if snr is None else f"{snr:g} dB is predicted"
        sentences.append(f"The SNR of {accuracy.snr_db:g} dB is given up too: {predicted}.")
    return sentences


def bounds_of(tuning: Tuning, request: Request) -> Bounds:
    noise, snr = _noise(tuning, request)
    given_up = _given_up(tuning, request, snr)
    flexible = {part.is_own_reference for part in tuning.parts}
    kept = tuning.proof and tuning.proof.bound < request.accuracy.max_error_lsb
    kept = kept and all(part.meets_response for part in tuning.parts)
    return Bounds(
        error_lsb=tuning.proof.bound if tuning.proof and kept else None,
        max_pole_radius=round(pole_radius(tuning.stages), 15),
        reference="mixed" if len(flexible) > 1 else "realized" if True in flexible else "ideal",
        noise_lsb=noise,
        snr_db=snr,
        given_up=tuple(given_up),
    )


def worst_of(bounds: Sequence[Bounds]) -> Bounds:
    """What holds for all of several filters."""

    def worst(key: str, pick: Callable[[list[float]], float]) -> float | None:
        values = [getattr(own, key) for own in bounds]
        return None if None in values else pick(values)

    references = {own.reference for own in bounds}
    return Bounds(
        error_lsb=worst("error_lsb", max),
        max_pole_radius=max(own.max_pole_radius for own in bounds),
        reference=references.pop() if len(references) == 1 else "mixed",
        noise_lsb=worst("noise_lsb", max),
        snr_db=worst("snr_db", min),
        given_up=tuple(dict.fromkeys(sentence for own in bounds for sentence in own.given_up)),
    )
