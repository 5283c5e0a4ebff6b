"""From Verilog to a netlist, through Yosys. What is not understood ends the proof."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from hdlfilt.base.errors import CheckFailed
from hdlfilt.core.manifest import Manifest
from hdlfilt.core.ports import clock_port, ports
from hdlfilt.gateware.verilog.cells import WITH_CELLS
from hdlfilt.tools.netlist import CELL_MODELS
from hdlfilt.tools.yosys import run_yosys
from hdlfilt.verify.prover.adders import driver, full_adders, junctions
from hdlfilt.verify.prover.dialect import check_dialect
from hdlfilt.verify.prover.netlist import Cell, Netlist, Piece
from hdlfilt.verify.prover.terms import NotProven

#: Yosys numbers its nets, and writes a constant as "0", "1", "x" or "z".
Bit = int | str
Json = Mapping[str, Any]

_BITWISE = {"$and": "and", "$or": "or", "$xor": "xor"}
#: Whether the operands change places, and whether the result is inverted.
_ORDERS = {"$lt": (0, 0), "$gt": (1, 0), "$ge": (0, 1), "$le": (1, 1)}
_SHIFTS = ("$shl", "$sshl", "$shr", "$sshr")


def read_netlists(verilog: str, manifest: Manifest) -> list[Netlist]:
    """As a simulator reads the Verilog; and, where that differs, as Yosys synthesizes it."""
    check_dialect(verilog)
    readings = ["-nosynthesis core.v", *["cells.v core.v"] * (WITH_CELLS in verilog)]
    sources = {"core.v": verilog, "cells.v": (CELL_MODELS / "ecp5.v").read_text("utf-8")}
    return [_read(own, sources, manifest) for own in readings]


def _read(reading: str, sources: Mapping[str, str], manifest: Manifest) -> Netlist:
    """Nothing is optimized, since that may give an `x` any value. Every named wire stays a cell."""
    top = manifest.name
    # Buffers keep Yosys from merging a named wire with its driver.
    script = [
        f"read_verilog -noautowire {reading}",
        f"hierarchy -check -top {top}",
        "insbuf w:* w:$* %d",
        "proc -noopt",
        "flatten",
        "insbuf w:* w:$* %d",
        "write_json core.json",
    ]
    try:
        files = run_yosys(f"reading {top}", script, sources, ["core.json"])
    except CheckFailed as error:
        raise NotProven(str(error)) from None
    module = json.loads(files["core.json"])["modules"][top]
    found = {(name, own["direction"], len(own["bits"])) for name, own in module["ports"].items()}
    if odd := found ^ {(own.name, own.direction, own.width) for own in ports(manifest)}:
        raise NotProven(f"the port {min(odd)[0]} is not as the manifest has it")
    return _Reader(module, clock_port(manifest.io)).netlist()


def _option(cell: Json, name: str) -> int:
    return int(cell["parameters"].get(name, "0"), 2)


def _unknown(what: str, owner: Json) -> NotProven:
    line = owner.get("attributes", {}).get("src", "").partition(":")[2].partition(".")[0]
    return NotProven(f"the prover does not understand {what}" + f" (line {line})" * bool(line))


class _Reader:
    """Builds cells on demand, from the outputs back."""

    def __init__(self, module: Json, clock: str) -> None:
        self.module, self.clock = module, module["ports"].get(clock, {}).get("bits")
        self.cells: list[Cell] = []
        self.numbers: dict[Cell, int] = {}
        #: By the name of a port, a wire, a RAM or a cell of Yosys. None while it is being built.
        self.built: dict[tuple[str, str], int | None] = {}
        self.unconnected: list[tuple[int, str, str]] = []
        self.drivers: dict[Bit, tuple[str, str, int]] = {}
        self.copies: dict[Bit, Bit] = {}
        self.wires: dict[Bit, tuple[str, str, int]] = {}
        self.memories: dict[str, list[Json]] = {}
        for name, port in module["ports"].items():
            if port["direction"] != "output":
                self._drive("input", name, port["bits"], port)
        for name, cell in module["cells"].items():
            ports = cell["connections"]
            if "MEMID" in cell["parameters"]:
                self.memories.setdefault(cell["parameters"]["MEMID"].lstrip("\\"), []).append(cell)
            for port, bits in ports.items():
                if cell.get("port_directions", {}).get(port) != "input":
                    self._drive("cell", name, bits, cell)
            if cell["type"] == "$_BUF_":
                self.copies[ports["Y"][0]] = ports["A"][0]
        for name, wire in module["netnames"].items():
            for position, bit in enumerate(wire["bits"]) if not wire["hide_name"] else ():
                self.wires[bit] = "wire", name, position

    def _drive(self, kind: str, name: str, bits: Sequence[Bit], owner: Json) -> None:
        for position, bit in enumerate(bits):
            if bit in self.drivers or isinstance(bit, str):
                raise _unknown("a wire with two drivers", owner)
            self.drivers[bit] = kind, name, position

    def netlist(self) -> Netlist:
        ports = self.module["ports"].items()
        outputs = {
            name: self.word(own["bits"]) for name, own in ports if own["direction"] == "output"
        }
        while self.unconnected:
            k, kind, name = self.unconnected.pop()
            if kind == "cell":
                following = self.word(self.module["cells"][name]["connections"]["D"])
            else:
                following = self._written(name, "write")
            self.cells[k] = Cell("register", self.cells[k].width, (following,), name=name)
        return Netlist(tuple(self.cells), outputs)

    def add(
        self, kind: str, width: int, *inputs: int, options: tuple[Any, ...] = (), name: str = ""
    ) -> int:
        cell = Cell(kind, width, inputs, options, name)
        if cell not in self.numbers:
            self.numbers[cell] = len(self.cells)
            self.cells.append(cell)
        return self.numbers[cell]

    def constant(self, bits: Sequence[Bit]) -> int:
        known = set(bits) <= {"0", "1"}
        value = int("".join(map(str, reversed(bits))), 2) if known else None
        return self.add("constant", len(bits), options=(value,))

    def _source(self, bit: Bit, of_wire: bool) -> tuple[int | None, int]:
        """A cell and one of its bits; or None, and a constant."""
        if of_wire and bit in self.copies:
            bit, of_wire = self.copies[bit], False
        found = (not of_wire and self.wires.get(bit)) or self.drivers.get(bit)
        if isinstance(bit, str) or found is None:
            return None, int(bit) if bit in ("0", "1") else -1
        kind, name, position = found
        return self._once(kind, name), position

    def _once(self, kind: str, name: str) -> int:
        if (kind, name) not in self.built:
            self.built[kind, name] = None
            self.built[kind, name] = self._build(kind, name)
        if (k := self.built[kind, name]) is None:
            raise NotProven(f"the prover does not understand a loop without a register, at {name}")
        return k

    def _build(self, kind: str, name: str) -> int:
        if kind == "input":
            return self.add("input", len(self.module["ports"][name]["bits"]), name=name)
        if kind == "wire":
            bits = self.module["netnames"][name]["bits"]
            return self.add("wire", len(bits), self.word(bits, of_wire=True), name=name)
        cell = self.module["cells"].get(name)
        if kind == "cell" and cell["type"] != "$dff":
            return self._as_adders(self._logic(cell))
        if kind == "cell":
            self._check_clock(cell)
        k = self.add("register", _option(cell, "WIDTH") if kind == "cell" else 0, name=name)
        self.unconnected.append((k, kind, name))
        return k

    def _check_clock(self, cell: Json) -> None:
        bit, seen = cell["connections"]["CLK"][0], set()
        while bit in self.copies and bit not in seen:
            seen.add(bit)
            bit = self.copies[bit]
        if [bit] != self.clock or not _option(cell, "CLK_POLARITY"):
            raise _unknown("a register that is not on the clock's rising edge", cell)

    def word(self, bits: Sequence[Bit], of_wire: bool = False) -> int:
        return self._gathered([self._source(bit, of_wire) for bit in bits])

    def _gathered(self, bits: Sequence[tuple[int | None, int]]) -> int:
        runs: list[tuple[int | None, list[int]]] = []
        for source, position in bits:
            if runs and runs[-1][0] == source and _continues(source, runs[-1][1], position):
                runs[-1][1].append(position)
            else:
                runs.append((source, [position]))
        sources, pieces = [], []
        for source, positions in runs:
            if source is None:
                source = self.constant(["01x"[value] for value in positions])
                positions = list(range(len(positions)))
            width = positions[-1] + 1 - positions[0]
            sources.append(source)
            pieces.append(Piece(positions[0], width, len(positions) - width))
        if pieces == [Piece(0, self.cells[sources[0]].width, 0)]:
            return sources[0]
        return self.add("gather", len(bits), *sources, options=(tuple(pieces),))

    def _as_adders(self, k: int) -> int:
        """The cell, or the same in full adders."""
        cell = self.cells[k]
        if cell.kind == "add" and (starts := junctions(self.cells, k)):
            return self._ripple(cell.inputs[0], cell.inputs[1], cell.options[1] < 0, starts)
        if cell.kind not in ("bitwise", "mux") or not (found := full_adders(self.cells, k)):
            return k
        a, b, c = map(self._gathered, found.operands)
        kind = "parity" if found.kind == "parity" else "majority"
        a = self._inverted(a, found.kind == "borrow")
        return self.add(kind, cell.width, a, b, c, options=(cell.width,))

    def _ripple(self, a: int, b: int, subtracts: bool, starts: Sequence[int]) -> int:
        carry, sums = self.constant("01"[subtracts]), []
        for position in range(self.cells[a].width):
            p, q = (self._gathered([driver(self.cells, own, position)]) for own in (a, b))
            if position in starts:
                sums.append(carry)
                carry = p
            else:
                operands = p, self._inverted(q, subtracts), carry
                sums.append(self.add("parity", 1, *operands, options=(1,)))
                carry = self.add("majority", 1, *operands, options=(1,))
        return self._gathered([(own, 0) for own in sums])

    def _logic(self, cell: Json) -> int:
        kind, ports = cell["type"], cell["connections"]
        if kind in ("$memrd", "$memrd_v2") and not _option(cell, "CLK_ENABLE"):
            return self._read(cell)
        width = len(ports.get("Y", ()))
        signed = bool(_option(cell, "A_SIGNED"))
        if "B" in ports and kind not in _SHIFTS:
            signed &= bool(_option(cell, "B_SIGNED"))

        def operand(name: str, size: int) -> int:
            bits = ports[name]
            return self.word((bits + [bits[-1] if signed else "0"] * size)[:size])

        if kind in ("$add", "$sub"):
            a, b = operand("A", width), operand("B", width)
            return self.add("add", width, a, b, options=(width, 1 if kind == "$add" else -1))
        if kind == "$neg":
            zero = self.constant("0" * width)
            return self.add("add", width, zero, operand("A", width), options=(width, -1))
        if kind == "$mul":
            a, b = operand("A", width), operand("B", width)
            return self.add("multiply", width, a, b, options=(width,))
        if kind in _BITWISE:
            a, b = operand("A", width), operand("B", width)
            return self.add("bitwise", width, a, b, options=(_BITWISE[kind], width))
        if kind in ("$pos", "$not"):
            return self._inverted(operand("A", width), kind == "$not")
        if kind == "$mux":
            return self.add(
                "mux", width, *(self.word(ports[own]) for own in "ABS"), options=(width,)
            )
        if kind == "$pmux":
            choices = (ports["B"][k : k + width] for k in range(0, len(ports["B"]), width))
            return self.add("one_of", width, *map(self.word, (ports["A"], ports["S"], *choices)))
        if kind in _SHIFTS:
            size = max(width, len(ports["A"]))
            options = size, kind.endswith("l"), signed and kind == "$sshr"
            k = self.add("shift", size, operand("A", size), self.word(ports["B"]), options=options)
            return self.add("gather", width, k, options=((Piece(0, width, 0),),))
        if kind in ("$eq", "$ne", *_ORDERS):
            size = max(len(ports["A"]), len(ports["B"]))
            pair = [operand("A", size), operand("B", size)]
            swap, invert = _ORDERS.get(kind, (0, kind == "$ne"))
            if kind in _ORDERS:
                flag = self.add("less", 1, *pair[:: -1 if swap else 1], options=(size, signed))
            else:
                flag = self.add("equal", 1, *pair, options=(size,))
            flag = self._inverted(flag, bool(invert))
        else:
            flag = self._flag(cell)
        if width == 1:
            return flag
        pieces = Piece(0, 1, 0), Piece(0, width - 1, 0)
        return self.add("gather", width, flag, self.constant("0" * width), options=(pieces,))

    def _inverted(self, k: int, really: bool = True) -> int:
        width = self.cells[k].width
        return self.add("invert", width, k, options=(width,)) if really else k

    def _all(self, bits: Sequence[Bit], value: str) -> int:
        both = self.word(bits), self.constant(value * len(bits))
        return self.add("equal", 1, *both, options=(len(bits),))

    def _flag(self, cell: Json) -> int:
        ports = cell["connections"]
        match cell["type"]:
            case "$reduce_and":
                return self._all(ports["A"], "1")
            case "$logic_not":
                return self._all(ports["A"], "0")
            case "$reduce_or" | "$reduce_bool":
                return self._inverted(self._all(ports["A"], "0"))
            case "$reduce_xor":
                return self.add("odd", 1, self.word(ports["A"]), options=(len(ports["A"]),))
            case "$logic_and" | "$logic_or":
                a, b = (self._inverted(self._all(ports[own], "0")) for own in "AB")
                return self.add("bitwise", 1, a, b, options=(cell["type"].rpartition("_")[2], 1))
        raise _unknown(f"a {cell['type']} cell", cell)

    def _ports(self, name: str, kinds: tuple[str, ...]) -> list[Json]:
        return [cell for cell in self.memories[name] if cell["type"].startswith(kinds)]

    def _read(self, cell: Json) -> int:
        name, ports = cell["parameters"]["MEMID"].lstrip("\\"), cell["connections"]
        shape, address = self.module["memories"][name], self.word(ports["ADDR"])
        writes = self._ports(name, ("$memwr",))
        sizes = {len(own["connections"]["ADDR"]) for own in (cell, *writes)}
        if shape["start_offset"] or len(writes) > 1 or len(sizes) > 1:
            raise _unknown(f"the ports of the memory {name}", shape)
        if not writes:
            self.cells.append(Cell("rom", shape["width"], (address,), (self._rows(name),)))
            return len(self.cells) - 1
        # With this attribute, synthesis may answer anything to a clocked read of a word that is
        # being written. A read without a clock drives a named wire.
        copied = ports["DATA"][0] in self.wires or ports["DATA"][0] in self.copies.values()
        unordered = "no_rw_check" in shape["attributes"] and not copied
        words = self._written(name, "erase") if unordered else self._once("memory", name)
        return self.add("read", shape["width"], words, address)

    def _rows(self, name: str) -> dict[int, int | None]:
        rows, shape = {}, self.module["memories"][name]
        width = shape["width"]
        for cell in sorted(self._ports(name, ("$meminit",)), key=lambda c: _option(c, "PRIORITY")):
            ports = cell["connections"]
            first = self.cells[self.constant(ports["ADDR"])].options[0]
            if first is None or set(ports.get("EN", "1")) != {"1"}:
                raise _unknown(f"the contents of the memory {name}", cell)
            for row in range(min(_option(cell, "WORDS"), shape["size"] - first)):
                bits = ports["DATA"][row * width : (row + 1) * width]
                rows[first + row] = self.cells[self.constant(bits)].options[0]
        return rows

    def _written(self, name: str, kind: str) -> int:
        """The RAM after this clock's write, or without the word that it goes to."""
        (cell,), shape = self._ports(name, ("$memwr",)), self.module["memories"][name]
        ports = cell["connections"]
        if not _option(cell, "CLK_ENABLE"):
            raise _unknown(f"the write to {name}, which has no clock", cell)
        self._check_clock(cell)
        address, data, mask = (self.word(ports[own]) for own in ("ADDR", "DATA", "EN"))
        enable = self.constant("1")
        # Each `if` around the write is a multiplexer in all three, and one side writes nothing.
        while self.cells[mask].kind == "mux":
            *sides, choice = self.cells[mask].inputs
            side = int(self.cells[sides[0]] == Cell("constant", shape["width"], options=(0,)))
            if self.cells[sides[1 - side]] != Cell("constant", shape["width"], options=(0,)):
                break
            mask, address, data = (self._side(own, choice, side) for own in (mask, address, data))
            enable = self.add(
                "bitwise", 1, enable, self._inverted(choice, not side), options=("and", 1)
            )
        if mask != self.constant("1" * shape["width"]):
            raise _unknown(f"a write to a part of a word of {name}", cell)
        words, options = self._once("memory", name), (len(ports["ADDR"]), shape["size"])
        if kind == "erase":
            return self.add(kind, 0, words, address, enable, options=options)
        # A write that depends on a sample chooses between two words, which may complete a clamp.
        width = shape["width"]
        old = self.add("read", width, words, address)
        word = self.add("mux", width, old, data, enable, options=(width,))
        return self.add(kind, 0, words, address, word, enable, options=options)

    def _side(self, k: int, choice: int, side: int) -> int:
        cell = self.cells[k]
        return cell.inputs[side] if cell.kind == "mux" and cell.inputs[2] == choice else k


def _continues(source: int | None, run: Sequence[int], position: int) -> bool:
    """A run of a cell's bits rises, and may then repeat its last."""
    if source is None:
        return (run[-1] < 0) == (position < 0)
    return position == run[-1] or position == run[-1] + 1 == run[0] + len(run)
