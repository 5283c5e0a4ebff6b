"""`verify`: run the checks on the Verilog in a folder, and write what they found."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, get_args

from hdlfilt.base.errors import BadInput, CheckFailed, ToolMissing
from hdlfilt.core.channels import each_filter
from hdlfilt.core.folder import Core, load_core
from hdlfilt.core.manifest import Manifest
from hdlfilt.core.origin import verilog_hash
from hdlfilt.formats.signals import read_codes
from hdlfilt.tools.find import find_tool
from hdlfilt.tools.flows import target_named
from hdlfilt.tools.netlist import netlist as map_netlist
from hdlfilt.verify.bench import open_bench
from hdlfilt.verify.build import Circuit, Simulator
from hdlfilt.verify.checks import rates, registers, signals, spectra, stream
from hdlfilt.verify.formal import Disproven, prove
from hdlfilt.verify.jobs import Violation
from hdlfilt.verify.link import SimulatorStopped, scratch_folder
from hdlfilt.verify.promised import promised
from hdlfilt.verify.prover.proof import SECONDS, prove_graph
from hdlfilt.verify.response import (
    check_coefficients,
    check_stability,
    pole_radius,
    reference_stages,
)
from hdlfilt.verify.result import (
    WAVEFORM_FILE,
    Check,
    Measurements,
    Proof,
    VerifyResult,
    save,
)
from hdlfilt.verify.trial import Trial

log = logging.getLogger(__name__)

Plan = Mapping[str, Callable[[Trial], str]]

#: The most clocks for the standard checks. A count, not a time, so that a seed repeats a run.
BUDGETS: Mapping[Simulator, int] = {"verilator": 90_000_000, "icarus": 200_000}
#: A netlist runs at least this many times slower than its source, and once more for so many lines.
_NETLIST_SLOWDOWN, _LINES_FOR_EACH = 30, 20
_MOST_TRACED_CLOCKS = 20_000
#: For a proof that nobody has asked for by name.
_TRIAL_SECONDS = 90
#: After a proof has failed, noise gets a budget of its own, and at most these samples.
_DOUBT_SAMPLES = 3_000_000


@dataclass
class Findings:
    """What one simulation found."""

    checks: list[Check] = field(default_factory=list)
    measured: Measurements = field(default_factory=Measurements)
    samples: int = 0
    clocks: int = 0
    #: The clock of the first failure that has one.
    failed_at: int | None = None
    waveform: bytes | None = None


def verify(
    folder: Path,
    *,
    simulator: Simulator = "verilator",
    seed: int = 0,
    samples: int = 0,
    stimulus: Path | None = None,
    reading: Mapping[str, Any] | None = None,
    formal: bool = False,
    try_proof: bool = False,
    netlist: bool = False,
    target: str | None = None,
) -> VerifyResult:
    """Test the `NAME.v` in `folder`, and write `results.xml` and `verify.json` there.

    `samples` adds a run of that much noise, and `stimulus` one of a signal file; `reading` may say
    how to read that, by `scale`, `raw_type`, `columns` and `radix`. `formal` proves the stream
    rules, and that the Verilog computes the manifest's graph. `try_proof` is only the second, and
    fails no core that it cannot decide or lacks the tools for. `netlist` repeats the checks on what
    Yosys makes of the core for `target`, by default the spec's. A core that fails gives a result
    whose `passed` is False; only bad input and missing tools raise.
    """
    began, folder = time.monotonic(), Path(folder)
    if simulator not in get_args(Simulator):
        raise BadInput(f"simulator = {simulator!r} is not known: choose verilator or icarus.")
    if seed < 0 or samples < 0:
        raise BadInput(f"seed = {seed} and samples = {samples}: neither can be negative.")
    if reading and stimulus is None:
        raise BadInput(f"{min(reading)} only says how to read a signal file: add --stimulus.")
    core = load_core(folder)
    manifest = core.manifest
    target = _netlist_target(core, netlist, target)
    if formal:
        find_tool("yices")  # Not every machine has it: say so before the simulation.
    plan = dict(standard_plan(core))
    if stimulus is not None:
        read = partial(
            read_codes, Path(stimulus), manifest.io, manifest.sample_rate, **reading or {}
        )
        read()  # A file that cannot be opened is refused before anything is compiled.
        plan["stimulus"] = lambda trial: signals.recording(trial, read())
    extra = {"long run": partial(signals.long_run, samples=samples)} if samples else {}
    checks = [
        attempt("stability", partial(_for_each_filter, check_stability, manifest))[0],
        attempt("coefficients", partial(_for_each_filter, check_coefficients, manifest))[0],
    ]
    circuit = Circuit(manifest, core.verilog)
    findings = _simulate(core, circuit, plan | extra, simulator, seed, BUDGETS[simulator])
    checks += findings.checks
    waveform = findings.waveform
    if target:
        mapped = _simulate_netlist(core, target, plan, simulator, seed)
        checks += [c.model_copy(update={"name": f"netlist: {c.name}"}) for c in mapped.checks]
        waveform = waveform or mapped.waveform
    proof, ruled = None, False
    # A chain's stream rules follow from the proof of its graph.
    if formal and manifest.io.ratio == 1:
        check, failure = attempt("formal", partial(prove, core))
        ruled = check.passed
        checks.append(check)
        waveform = waveform or (failure.waveform if isinstance(failure, Disproven) else None)
    if formal and findings.failed_at is not None:
        first = next(check for check in findings.checks if not check.passed)
        proof = Proof(verdict="wrong", detail=f"the check {first.name!r} shows it")
    elif (formal or try_proof) and all(check.passed for check in findings.checks):
        proof, proven, trace = _prove_graph(core, formal, ruled, simulator, seed)
        checks, waveform = checks + proven, waveform or trace
    result = VerifyResult(
        name=manifest.name,
        verilog_sha256=verilog_hash(core.verilog),
        simulator=simulator,
        seed=seed,
        checks=tuple(checks),
        measured=findings.measured,
        error_bound_lsb=manifest.bounds.error_lsb,
        predicted_noise_lsb=manifest.bounds.noise_lsb,
        predicted_snr_db=manifest.bounds.snr_db,
        given_up=manifest.bounds.given_up,
        samples=findings.samples,
        clocks=findings.clocks,
        seconds=time.monotonic() - began,
        waveform=WAVEFORM_FILE if waveform else None,
        proof=proof,
    )
    save(result, folder, waveform)
    return result


def decide(
    core: Core, seconds: float = SECONDS, simulator: Simulator = "verilator", seed: int = 0
) -> tuple[Proof, bytes | None]:
    """As `prove_graph`. Where that is left in doubt, a long simulation looks for a rare fault."""
    proof, waveform = prove_graph(core, seconds)
    if proof.verdict != "not proven":
        return proof, waveform
    log.info("looking for a fault in a long run of noise")
    manifest, budget = core.manifest, BUDGETS[simulator]
    beats = budget // manifest.timing.clocks_per_beat
    plan = {"long run": partial(signals.long_run, samples=min(beats + 1, _DOUBT_SAMPLES))}
    findings = _simulate(core, Circuit(manifest, core.verilog), plan, simulator, seed, budget)
    if findings.failed_at is None:
        return proof, None
    return Proof(verdict="wrong", detail=findings.checks[-1].detail), findings.waveform


def _prove_graph(
    core: Core, required: bool, ruled: bool, simulator: Simulator, seed: int
) -> tuple[Proof | None, list[Check], bytes | None]:
    """The result, the check that it counts as, and the waveform of a core that is wrong.
    `ruled` says whether the stream rules are proven already."""
    began = time.monotonic()
    try:
        proof, waveform = (
            decide(core, SECONDS, simulator, seed)
            if required
            else prove_graph(core, _TRIAL_SECONDS)
        )
    except ToolMissing as error:
        if required:
            raise
        log.info("no proof of the Verilog: %s", error)
        return None, [], None
    if proof.verdict == "not proven" and required and ruled:
        proof = Proof(
            verdict="not proven", detail=f"{proof.detail}. Only its stream rules were proven"
        )
    # For a folder of version 0.1, `--formal` meant the stream rules, and must go on passing.
    if proof.verdict == "not proven" and not (required and core.manifest.origin):
        log.warning("the Verilog is only simulated, and %s", proof)
        return proof, [], None
    seconds = round(time.monotonic() - began, 3)
    check = Check(
        name="proof", passed=proof.verdict == "proven", detail=str(proof), seconds=seconds
    )
    return proof, [check], waveform


def _for_each_filter(check: Callable[[Manifest], str], manifest: Manifest) -> str:
    if not manifest.channels:
        return check(manifest)
    details = []
    for number, own in enumerate(each_filter(manifest)):
        try:
            details.append(check(own))
        except CheckFailed as error:
            raise CheckFailed(f"channel {number}: {error}") from None
    return f"all {len(details)} channels pass; channel 0: {details[0]}"


def standard_plan(core: Core) -> Iterator[tuple[str, Callable[[Trial], str]]]:
    manifest, io, filters = core.manifest, core.manifest.io, each_filter(core.manifest)
    stable = all(pole_radius(reference_stages(own)) < 1 for own in filters)
    judged = all(map(promised, filters))
    yield "timing", stream.timing
    yield "impulse", signals.impulse
    yield "steps", signals.steps
    yield "noise", signals.noise
    yield "sweep", signals.sweep
    yield "squares", signals.squares
    if judged:
        yield "worst case", signals.worst_case
    if judged and not stable:
        yield "integrator", signals.integrator
    if stable:
        yield "inner peaks", signals.inner_peaks
        yield "snr", spectra.snr
        plain = io.ratio == 1 and io.input_format != "pdm"
        yield "response", spectra.frequency_response if plain else rates.response_and_aliases
    if io.input_format != "pdm":
        yield "silence", signals.silence
    if manifest.io.controls:
        yield "controls", signals.controls
    yield "gaps and stalls", stream.gaps_and_stalls
    yield "resets", stream.resets
    if manifest.registers:
        yield "register port", registers.register_port
        yield "retunes", registers.retunes
        yield "single words", registers.single_words
        yield "status flags", registers.status_flags
        if manifest.registers.sets > 1:
            yield "channels apart", registers.channels_apart
        if manifest.registers.simple:
            yield "hurried writes", registers.hurried_writes


def attempt(name: str, check: Callable[[], str]) -> tuple[Check, CheckFailed | None]:
    began, failure = time.monotonic(), None
    try:
        detail = check()
    except CheckFailed as error:
        detail, failure = str(error), error
    seconds = round(time.monotonic() - began, 3)
    return Check(name=name, passed=failure is None, detail=detail, seconds=seconds), failure


def run_plan(
    core: Core,
    circuit: Circuit,
    plan: Plan,
    simulator: Simulator,
    seed: int,
    budget: int,
    *,
    trace: tuple[int, int] | None = None,
    keep_going: bool = True,
) -> Findings:
    """Run the checks in one simulation, for as long as it lives."""
    findings = Findings()
    with scratch_folder() as scratch:
        try:
            with open_bench(circuit, simulator, seed, scratch, trace) as bench:
                _run_checks(Trial(core, bench, budget), plan, findings, keep_going)
        except CheckFailed as error:
            findings.checks.append(
                Check(name="compile", passed=False, detail=str(error), seconds=0)
            )
        with suppress(FileNotFoundError):
            findings.waveform = (scratch / "trace.vcd").read_bytes()
    return findings


def _run_checks(trial: Trial, plan: Plan, findings: Findings, keep_going: bool) -> None:
    for name, function in plan.items():
        trial.check = name
        check, failure = attempt(name, partial(function, trial))
        findings.checks.append(check)
        if isinstance(failure, Violation) and findings.failed_at is None:
            findings.failed_at = failure.clock
        if isinstance(failure, SimulatorStopped) or (failure and not keep_going):
            break
    findings.measured, findings.samples = trial.measured, trial.samples
    findings.clocks = trial.bench.clock


def _simulate(
    core: Core, circuit: Circuit, plan: Plan, simulator: Simulator, seed: int, budget: int
) -> Findings:
    """As `run_plan`, and once more with a waveform if a check fails."""
    simulation = partial(run_plan, core, circuit, plan, simulator, seed, budget)
    findings = simulation()
    if findings.failed_at is not None:
        findings.waveform = _waveform(core, simulation, findings.failed_at)
    return findings


def _waveform(core: Core, simulation: Callable[..., Findings], clock: int) -> bytes | None:
    """The clocks that lead up to a failure: the pipeline, and some frames before it."""
    log.info("running again to record the first failure")
    timing = core.manifest.timing
    frame = timing.clocks_per_beat * core.manifest.io.channels * core.manifest.io.decimate
    lead_up = min(timing.latency_clocks + 8 * frame + 500, _MOST_TRACED_CLOCKS)
    return simulation(trace=(max(clock - lead_up, 1), clock + 1)).waveform


def _netlist_target(core: Core, netlist: bool, target: str | None) -> str | None:
    if not netlist:
        if target:
            raise BadInput(f"target = {target!r} only picks the netlist's device: add --netlist.")
        return None
    if not (target := target or core.manifest.hardware.target):
        raise BadInput("a netlist needs a device, and the spec names none: give --target.")
    return target_named(target)


def _simulate_netlist(
    core: Core, target: str, plan: Plan, simulator: Simulator, seed: int
) -> Findings:
    try:
        verilog, models = map_netlist(core.verilog, core.manifest.name, target)
    except CheckFailed as error:
        return Findings([Check(name="synthesis", passed=False, detail=str(error), seconds=0)])
    circuit = Circuit(core.manifest, "\n".join([verilog, *(path.read_text() for path in models)]))
    budget = BUDGETS[simulator] // max(_NETLIST_SLOWDOWN, verilog.count("\n") // _LINES_FOR_EACH)
    return _simulate(core, circuit, plan, simulator, seed, budget)
