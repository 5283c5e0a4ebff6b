"""Signals that every core must answer as the model does, and within the bound."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from hdlfilt.core.manifest import CoreIo
from hdlfilt.graph.rewrite import time_invariant
from hdlfilt.graph.series import at_stride, between
from hdlfilt.graph.summation import impulse_responses
from hdlfilt.verify import stimuli
from hdlfilt.verify.beats import Codes, Floats, from_codes
from hdlfilt.verify.controls import opposing
from hdlfilt.verify.jobs import Traffic, Violation
from hdlfilt.verify.promised import promised
from hdlfilt.verify.reference import impulse_response
from hdlfilt.verify.response import poles, reference_stages
from hdlfilt.verify.trial import Outcome, Trial

log = logging.getLogger(__name__)

_BLOCK_SAMPLES = 1 << 16
_BLOCK_CLOCKS = 1 << 22
_PROGRESS_SECONDS = 10
#: A reference below this many LSBs has died away.
_DECAYED = 0.01


def describe(outcomes: Iterable[Outcome]) -> str:
    samples, largest = 0, None
    for outcome in outcomes:
        samples += outcome.output.size
        if outcome.error is not None:
            largest = float(np.abs(outcome.error).max(initial=largest or 0))
    return f"{samples:,} samples bit-exact" + ("" if largest is None else f", {largest:.3f} LSB")


def _play(trial: Trial, signal: Floats) -> str:
    return describe([trial.filter(stimuli.to_values(signal, trial.io))])


def impulse(trial: Trial) -> str:
    return _play(trial, stimuli.impulses(trial.length(trial.settling, 0.5)))


def steps(trial: Trial) -> str:
    return _play(trial, stimuli.steps(trial.length(trial.settling, 0.7)))


def noise(trial: Trial) -> str:
    """From rail to rail, then uniform, and then ever quieter, down to the last bits."""
    io, random = trial.io, trial.random
    length = trial.length(16384 * io.decimate, fewest=8)
    loud = [stimuli.telegraph(random, length, io), stimuli.noise(random, length, io)]
    levels = range(io.input_bits - 1, 0, -1)
    quiet = [stimuli.noise(random, length // len(levels) + 1, io, bits) for bits in levels]
    return describe([trial.filter(np.concatenate(loud + quiet))])


def sweep(trial: Trial) -> str:
    return _play(
        trial, stimuli.sweep(trial.length(max(8192 * trial.io.decimate, 4 * trial.settling), 1.5))
    )


def squares(trial: Trial) -> str:
    """At the peak of the gain, at the Nyquist frequency, and where the sharpest poles ring."""
    ringing = sorted((p for p in poles(trial.stages) if p.imag > 0), key=abs, reverse=True)[:4]
    frequencies = [trial.peak[0], 0.5, *(np.angle(pole) / (2 * np.pi) for pole in ringing)]
    length = trial.length(len(frequencies) * trial.settling, 1.5)
    return _play(trial, stimuli.squares([f * trial.io.interpolate for f in frequencies], length))


def _hardest(trial: Trial, signal: Floats) -> str:
    """With a setpoint, the filter's input reaches twice as far."""
    if "setpoint" not in trial.io.controls:
        return _play(trial, signal)
    values = ~stimuli.to_values(signal, trial.io)
    return describe([trial.filter(values, Traffic(steering=opposing(trial.io)))])


def _worst_cases(responses: Iterable[Floats], io: CoreIo) -> Floats:
    """For each response of the higher rate, in both signs, ending on a sample that is answered."""
    signs = []
    for h in responses:
        phases = np.pad(h, (0, -len(h) % io.ratio)).reshape(-1, io.interpolate)
        worst = stimuli.worst_case(phases[:, np.abs(phases).sum(axis=0).argmax()])
        signs += [worst, -worst]
    return np.concatenate([np.zeros(int(io.decimate > 1)), *signs])


def worst_case(trial: Trial) -> str:
    """Drive the output, and its distance from the design, as far as any input can."""
    io, responses = trial.io, []
    length = trial.length(trial.settling, 1.5 / len(trial.filters))
    respond = partial(
        impulse_response, length=length * io.interpolate, bits=io.input_bits, ratio=io.ratio
    )
    for manifest in trial.filters:
        own = promised(manifest)
        assert own
        responses.append(exact := respond(own.rest))
        if manifest.bounds.reference != "realized" and own.rest == reference_stages(manifest):
            responses.append(respond(manifest.realized.stages) - exact)
    cut = f" (cut to {length:,} samples)" if length < trial.settling else ""
    return _hardest(trial, _worst_cases(responses, io)) + cut


def integrator(trial: Trial) -> str:
    """The least error that there is, for long; noise without a mean; and both rails."""
    io, random, length = trial.io, trial.random, trial.length(1 << 16, 2)
    least = np.full((length, io.channels), 1)
    quiet = stimuli.noise(random, length // 2, io, min(io.input_bits, 6)) | 1
    balanced = np.stack([quiet, -quiet], axis=1).reshape(-1, io.channels)
    rails = stimuli.to_values(np.repeat([1.0, -0.01, -1.0, 0.01], length // 4), io)
    outcomes = [trial.filter(values) for values in (least, -least, balanced, rails)]
    return f"1 LSB for {length:,} samples, noise without a mean, both rails: {describe(outcomes)}"


def controls(trial: Trial) -> str:
    """At random, at several levels of the input, against the model and the reference."""
    io, length = trial.io, trial.length(8192, 0.7)
    levels = (io.input_bits, max(io.input_bits - 3, 1), max(io.input_bits // 2, 1))
    signals = [stimuli.noise(trial.random, length, io, bits) for bits in levels]
    outcomes = [trial.filter(values, trial.steered()) for values in signals]
    return f"{', '.join(io.controls)} at random: {describe(outcomes)}"


def inner_peaks(trial: Trial) -> str:
    """The worst case of each node, to reach the top bits of the states. The graph only picks the
    input here, and has no say in the reference."""
    graph = time_invariant(trial.manifest.graph)
    length = trial.length(trial.settling, 1.5 / len(graph.nodes))
    # To the nodes beside a CIC, it only holds each sample.
    marked = [k for k, node in enumerate(graph.nodes) if node.wrap]
    first = max(marked, default=0)
    last = next((k for k, n in enumerate(graph.nodes) if n.exact and k > 1), len(graph.nodes) - 1)
    stride = math.gcd(*(node.period for node in graph.nodes[first : last + 1]))
    part = at_stride(between(graph, first, last), stride)
    found = [*impulse_responses(part, -(-length * trial.io.interpolate // stride)).values()]
    if trial.io.ratio > 1:
        # At a large ratio even the shortest signals are long, so only some nodes get theirs.
        affordable = trial.length(length * len(found), 1.5, fewest=8) // length
        found = found[:: -(-len(found) // max(affordable, 1))]
    return _hardest(trial, _worst_cases((h.repeat(stride) for h in found), trial.io))


def silence(trial: Trial) -> str:
    """Loud noise and then zeros. The output must be 0 from where the reference has died away."""
    loud = stimuli.noise(trial.random, trial.length(trial.settling, 0.25), trial.io)
    quiet = trial.length(2 * trial.settling + 256, 7)
    outcome = trial.filter(np.pad(loud, ((0, quiet), (0, 0))))
    bound = trial.manifest.bounds.error_lsb
    loose = trial.manifest.accuracy.max_error_lsb > 1 or trial.manifest.bounds.max_pole_radius >= 1
    if outcome.exact is None or bound is None or loose:
        return f"{describe([outcome])}; this spec gives up settling to 0"
    alive = np.flatnonzero(np.abs(outcome.exact).max(axis=1) >= _DECAYED)
    stopped = trial.io.answers(len(loud))
    start = max(stopped, int(alive.max(initial=0)) + 1)
    # Near the end, a slow oscillation that is passing through 0 would look dead.
    if len(outcome.output) - start < trial.io.answers(quiet) // 8:
        return f"{describe([outcome])}; 0 not demanded: the reference still rings after {quiet:,}"
    if outcome.output[start:].any():
        at = np.unravel_index((outcome.output[start:] != 0).argmax(), outcome.output[start:].shape)
        raise Violation(
            f"{trial.place(at, start)} is {outcome.output[start:][at]} in silence",
            int(outcome.clocks[start:][at]),
        )
    last = int(np.flatnonzero(outcome.output.any(axis=1)).max(initial=0))
    return f"exactly 0 from {max(last + 1 - stopped, 0):,} samples after the input stops"


def block_length(trial: Trial) -> int:
    """Samples of each channel in a block of a long signal."""
    beats = _BLOCK_CLOCKS // trial.manifest.timing.clocks_per_beat
    return max(min(_BLOCK_SAMPLES // trial.io.interpolate, beats) // trial.io.channels, 1)


def recording(trial: Trial, codes: Iterable[Codes]) -> str:
    return describe(trial.stream(from_codes(block, trial.io) for block in codes))


def long_run(trial: Trial, samples: int) -> str:
    """Noise whose level changes from block to block, `samples` in all the channels together."""
    io, length = trial.io, block_length(trial)
    total = -(-samples // io.channels)
    began, first_clock = time.monotonic(), trial.bench.clock

    def blocks() -> Iterator[Codes]:
        reported = began
        for start in range(0, total, length):
            if time.monotonic() - reported > _PROGRESS_SECONDS:
                reported = time.monotonic()
                log.info("long run: %.0f%%", 100 * start / total)
            size, quieter = min(length, total - start), int(trial.random.geometric(0.4)) - 2
            if quieter < 0:
                yield stimuli.telegraph(trial.random, size, io)
            else:
                yield stimuli.noise(trial.random, size, io, max(io.input_bits - quieter, 1))

    seen = describe(trial.stream(blocks()))
    rate = (trial.bench.clock - first_clock) / (time.monotonic() - began)
    return f"{seen}, {rate:,.0f} clocks a second"
