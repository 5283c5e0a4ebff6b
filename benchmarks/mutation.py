"""Breaks generated Verilog in one place at a time, and asks both the bench and the prover.

    python -m benchmarks.mutation [--each 3] [--seed 0] [--survivors] [--write] [CORE ...]

The exit status is 1 if a mutant is proven although the bench shows its stream wrong, or if one that
both let through is caught by a far longer simulation. Mutants that the bench passes are listed.
`--survivors` takes the stored cores of version 0.1, and the mutants that its bench let through.
"""

import json
import random
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.common import ROOT, parser_for, publish, table
from hdlfilt.core.folder import Core, load_core
from hdlfilt.core.generate import generate
from hdlfilt.spec.load import load_spec
from hdlfilt.tools.process import cores
from hdlfilt.verify.build import Circuit
from hdlfilt.verify.checks.signals import long_run
from hdlfilt.verify.prover.proof import prove_graph
from hdlfilt.verify.run import BUDGETS, decide, run_plan, standard_plan

_FILTER = {"type": "lowpass", "family": "elliptic", "order": 3, "cutoff": 100}
_BASE = {
    "name": "mutant",
    "sample_rate": 1000,
    "filter": {**_FILTER, "ripple_db": 1, "attenuation_db": 40},
    "io": {"input_bits": 10},
}
#: One core for each back end and interface, as changes to `_BASE`.
CORES: Mapping[str, Mapping[str, Any]] = {
    "parallel": {"io.channels": 2, "hardware.multipliers": "dsp"},
    "continuous": {"io.interface": "continuous", "hardware.multipliers": "shift-add"},
    "block": {"io.interface": "valid", "hardware.clock": 500},
    "folded": {
        "io.channels": 3,
        "hardware.clock": 90_000,
        "hardware.architecture": "folded",
        "hardware.multipliers": "dsp",
    },
    "digit-serial": {"hardware.clock": 20_000, "hardware.multipliers": "shift-add"},
    "decimator": {
        "filter": {"type": "lowpass", "passband": 20, "ripple_db": 0.5, "attenuation_db": 40},
        "decimate": 8,
    },
    "reloadable": {"io.input_bits": 20, "hardware.clock": 40_000, "hardware.reloadable": True},
    "live": {"hardware.reloadable": True},
    "servo": {
        "filter": {"type": "pid", "kp": 0.5, "ki": 20},
        "io.controls": ["setpoint", "hold", "clear", "limits"],
        "io.register_port": "simple",
        "accuracy.allow_marginal": True,
        "hardware.reloadable": True,
    },
}

#: Some of those as version 0.1 generated them, each with a list of mutants. Never regenerated.
STORED = ROOT / "tests" / "verify" / "survivors"

_SWAPS = {" + ": " - ", " - ": " + ", " & ": " | ", " | ": " & ", " * ": " + ", "~": ""}
_SWAPS |= {" == ": " != ", " != ": " == ", " < ": " <= "}
_LONG_SEEDS = (1, 2)
_LONG_SAMPLES = 300_000
_LONG_CLOCKS = 5_000_000
_PROOF_SECONDS = 30
#: The checks of what the proof leaves out: reading the register port, and commits in mid-stream.
_PORT_CHECKS = (
    "register port",
    "retunes",
    "single words",
    "status flags",
    "channels apart",
    "hurried writes",
)
#: The columns of the table.
VERDICTS = (
    "caught",
    "caught on the port",
    "caught by the proof",
    "proven alike",
    "refused",
    "undecided",
)
FAILURES = ("escaped", "falsely proven")


@dataclass(frozen=True)
class Mutant:
    kind: str
    line: int
    before: str
    after: str

    def applied(self, verilog: str) -> str:
        lines = _statements(verilog)
        lines[self.line] = self.after
        return "\n".join(lines)

    def __str__(self) -> str:
        after = self.after.strip() or "(dropped)"
        return f"{self.kind}, line {self.line + 1}: {self.before.strip()}  ->  {after}"


def _statements(verilog: str) -> list[str]:
    """The lines of a module without comments, and with each statement on one."""
    code = re.sub(r" *//.*", "", verilog)
    return re.sub(r"(?<=[-+*&|^?:,])\n +", " ", code).split("\n")


def _changes(line: str, resetting: bool, verilog: str) -> Iterator[tuple[str, str]]:
    def spliced(match: re.Match[str], text: str) -> str:
        return line[: match.start()] + text + line[match.end() :]

    if resetting or re.search(r"if \((rst|~aresetn)\) \w+ <=", line):
        yield "reset", ""
        return
    if row := re.match(r" *(\d+'d\d+|default): +\w+ <?= ", line):
        for _, changed in _changes(line[row.end() :], False, verilog):
            yield "ROM word", row[0] + changed
        return
    for match in re.finditer("|".join(map(re.escape, _SWAPS)), line):
        yield "operator", spliced(match, _SWAPS[match[0]])
    for match in re.finditer(r"(\d+)'([dh])([0-9a-f]+)", line):
        value = int(match[3], 16 if match[2] == "h" else 10)
        for bit in range(int(match[1])):
            yield "constant", spliced(match, f"{match[1]}'d{value ^ 1 << bit}")
    enable = re.search(r"if \((.*?)\) (?=begin|\w+(\[.*\])? <= )", line)
    if enable:
        yield "enable", spliced(enable, "if (1'd1) ")
    load = re.search(r"(\w+) <= (.*);", line)
    if load and re.search(rf"reg +\[\d+:0\] {load[1]}\b", verilog):
        # The top bit only repeats the one below it.
        yield "narrowed", spliced(load, f"{load[1]} <= $signed(({load[2]}) << 1) >>> 1;")


def mutants(verilog: str) -> list[Mutant]:
    """Every mutant of a generated module."""
    found, resetting = [], False
    for number, line in enumerate(_statements(verilog)):
        if re.search(r"if \((rst|~aresetn)\) begin", line) or line.strip() == "end":
            resetting = line.strip() != "end"
        elif ("=" in line and not re.match(r" *(wire unused|\(\*)", line)) or line.endswith(
            "begin"
        ):
            changes = _changes(line, resetting, verilog)
            found += [Mutant(kind, number, line, after) for kind, after in changes]
    return found


def sample(verilog: str, each: int, seed: int) -> list[Mutant]:
    """Up to `each` mutants of every kind."""
    every, source = mutants(verilog), random.Random(seed)
    kinds = [[m for m in every if m.kind == kind] for kind in dict.fromkeys(m.kind for m in every)]
    return [mutant for kind in kinds for mutant in source.sample(kind, min(each, len(kind)))]


def build(name: str) -> Core:
    core = generate(load_spec(_BASE, CORES[name]))
    return Core(core.manifest, core.verilog)


def survivors(name: str) -> tuple[Core, list[Mutant]]:
    """A stored core, and its mutants that passed the bench of its version."""
    core = load_core(STORED / name)
    rows = json.loads((STORED / "mutants.json").read_text("utf-8"))[name]
    lines = _statements(core.verilog)
    found = [Mutant(r["kind"], r["line"] - 1, lines[r["line"] - 1], r["after"]) for r in rows]
    return Core(core.manifest, core.verilog), found


def caught_by(core: Core, verilog: str, seed: int = 0, **more: Callable[..., str]) -> str | None:
    """The first check of `verify` that fails."""
    plan = {**dict(standard_plan(core)), **more}
    circuit, budget = Circuit(core.manifest, verilog), BUDGETS["verilator"]
    last = run_plan(core, circuit, plan, "verilator", seed, budget, keep_going=False).checks[-1]
    if last.name == "compile":
        raise RuntimeError(f"a mutant must be legal Verilog: {last.detail}")
    return None if last.passed else last.name


def verdict(core: Core, mutant: Mutant) -> str:
    verilog = mutant.applied(core.verilog)
    check = caught_by(core, verilog)
    prove = prove_graph if check else decide
    proof = prove(Core(core.manifest, verilog), _PROOF_SECONDS)[0].verdict
    if check and proof == "proven":
        return "caught on the port" if check in _PORT_CHECKS else "falsely proven"
    if check or proof == "wrong":
        return "caught" if check else "caught by the proof"
    if proof == "proven" and not core.manifest.registers:
        return "proven alike"
    samples = min(_LONG_SAMPLES, _LONG_CLOCKS // core.manifest.timing.clocks_per_beat)
    longer = partial(long_run, samples=samples)
    if any(caught_by(core, verilog, seed, long=longer) for seed in _LONG_SEEDS):
        return "escaped" if proof == "proven" else "refused"
    return "proven alike" if proof == "proven" else "undecided"


def main() -> int:
    parser = parser_for("mutation", __doc__)
    parser.add_argument("cores", nargs="*", metavar="CORE", help=", ".join(CORES))
    parser.add_argument("--each", type=int, default=3, help="mutants of each kind in each core")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--survivors", action="store_true", help="the stored mutants instead")
    options = parser.parse_args()
    names = [name for name in CORES if not options.survivors or (STORED / name).is_dir()]
    if unknown := set(options.cores) - set(names):
        parser.error(f"no core is called {unknown.pop()}")
    scores: dict[str, Counter[str]] = {}
    with ProcessPoolExecutor(cores()) as pool:
        for name in options.cores or names:
            if options.survivors:
                core, chosen = survivors(name)
            else:
                chosen = sample((core := build(name)).verilog, options.each, options.seed)
            if failed := caught_by(core, core.verilog):
                raise RuntimeError(f"the unbroken core {name} fails the check {failed}")
            if (proof := prove_graph(core)[0]).verdict != "proven":
                raise RuntimeError(f"the unbroken core {name} is {proof}")
            results, scores[name] = pool.map(partial(verdict, core), chosen), Counter()
            for mutant, result in zip(chosen, results, strict=True):
                scores[name][result] += 1
                if result != "caught":
                    print(f"{name}: {result}: {mutant}", flush=True)
    scores["all"] = sum(scores.values(), Counter[str]())
    columns = (*VERDICTS, *FAILURES)
    rows = ([name, own.total(), *(own[key] for key in columns)] for name, own in scores.items())
    text = table(["core", "mutants", *columns], rows)
    marker = "survivors" if options.survivors else "mutants"
    publish(marker, text, options.write, page=ROOT / "docs" / "verification.md")
    return int(any(scores["all"][key] for key in FAILURES))


if __name__ == "__main__":
    sys.exit(main())
