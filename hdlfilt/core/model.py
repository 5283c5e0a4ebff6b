"""The bit-exact model of a generated core."""

import operator
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdlfilt.base.errors import BadInput
from hdlfilt.core.channels import each_filter, initial_words
from hdlfilt.core.manifest import Manifest
from hdlfilt.core.register_map import addresses, cleared_channels, coefficient_map
from hdlfilt.graph import interpreter
from hdlfilt.graph.interpreter import Answer, Controls
from hdlfilt.graph.native import compile_native
from hdlfilt.graph.steps import Step, cycle_of, steps, work

#: Past this many partial products in all, compiling the C model is quicker than going on in Python.
_WORTH_COMPILING = 400_000

_FLAGS = ("hold", "clear")

_Words = NDArray[np.int64]
_Program = tuple[Step, ...]


class _Channel:
    """One channel's filter and states. Its samples are in two's complement."""

    def __init__(self, program: _Program, lanes: int) -> None:
        self.program, self.history = program, interpreter.cleared(program)
        #: The last beat's outputs and `railed`, which a held beat repeats.
        self.last = np.zeros((2, lanes), np.int64)
        #: A commit has asked for the next beat to be as with `clear`.
        self.owes_clear = False
        #: The next sample's number at the higher rate.
        self.position = 0

    def _answer(self, samples: _Words, controls: Controls, fast: bool) -> Answer:
        up, down, start = self.program[0].period, self.program[-1].period, self.position
        if up > 1:
            samples = np.pad(samples[:, None], [(0, 0), (0, up - 1)]).ravel()
        native = compile_native(self.program, controls.low is not None) if fast else None
        if native:
            answer = native.run(self.history, samples, controls, start)
        else:
            answer = interpreter.run(self.program, self.history, samples, controls, start)
        self.position = (start + len(samples)) % cycle_of(self.program)
        return answer._replace(output=answer.output[-start % down :: down])

    def run(self, samples: _Words, controls: Controls, hold: _Words | None, fast: bool) -> Answer:
        if not len(samples):
            return Answer(samples, samples, False)
        lanes, live = self.last.shape[1], None
        if self.owes_clear:
            self.history = interpreter.cleared(self.program)
        if hold is not None and hold.any():
            live = hold == 0
            if controls.clear is not None:
                live |= controls.clear[::lanes].repeat(lanes) != 0
            live[:lanes] |= self.owes_clear
            samples = samples[live]
            controls = Controls(*(None if own is None else own[live] for own in controls))
        self.owes_clear = False
        answer = self._answer(samples, controls, fast)
        if hold is None:
            return answer
        given = np.hstack([self.last, [answer.output, answer.railed]])
        self.last = given[:, -lanes:]
        if live is None:
            return answer
        output, railed = given.reshape(2, -1, lanes)[:, live[::lanes].cumsum()].reshape(2, -1)
        return Answer(output, railed, answer.clipped)


class Model:
    """Gives exactly the core's outputs, and keeps its state between calls.

    Samples are the integers on the core's ports, in the spec's formats. With several channels an
    array has one column for each. A decimator gives fewer than it takes, and an interpolator more.
    """

    #: Whether the output or a state has been clamped since the reset.
    clipped: bool
    #: With the control `limits`: the port `railed` for each sample of the last call.
    railed: NDArray[np.bool_]

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._initial = [steps(own.graph) for own in each_filter(manifest)]
        #: For each program by its identity: the partial products that it has been asked for.
        self._work = Counter[int]()
        self.reset()

    def reset(self) -> None:
        """As the core after a reset."""
        manifest, io = self._manifest, self._manifest.io
        self._channels = [
            _Channel(self._initial[channel % len(self._initial)], io.samples_per_clock)
            for channel in range(io.channels)
        ]
        self._shadow: dict[int, int] = {}
        self._committed: dict[int, tuple[int, ...]] = {}
        for number in range(manifest.registers.sets if manifest.registers else 0):
            assert manifest.registers
            self._committed[number] = words = initial_words(manifest, number)
            self._shadow |= zip(addresses(manifest.registers, number), words, strict=True)
        self.clipped, self.railed = False, np.zeros(0, bool)

    def __call__(
        self,
        samples: ArrayLike,
        *,
        setpoint: ArrayLike | None = None,
        hold: ArrayLike | None = None,
        clear: ArrayLike | None = None,
        limit_low: ArrayLike | None = None,
        limit_high: ArrayLike | None = None,
    ) -> NDArray[np.int64]:
        """Each control is what its port has for each sample, or one value for all of them. One
        that is left out is idle: a setpoint of 0, and limits at the ends of the output's range."""
        io, codes = self._manifest.io, self._checked(samples)
        columns = codes.reshape(-1, io.channels)
        if io.input_format == "offset":
            columns = columns - (1 << io.input_bits - 1)
        elif io.input_format == "pdm":
            columns = 2 * columns - 1
        top = 1 << io.output_bits - 1
        target = self._control("setpoint", setpoint, codes, 0)
        held, clears = (
            self._control("hold", hold, codes, 0),
            self._control("clear", clear, codes, 0),
        )
        low = self._control("limit_low", limit_low, codes, -top)
        high = self._control("limit_high", limit_high, codes, top - 1)
        if target is not None:
            columns = target - columns
        if clears is not None:
            clears = clears * (np.arange(len(clears)) % io.samples_per_clock == 0)[:, None]
        answers = []
        for k, channel in enumerate(self._channels):
            own = [None if port is None else port[:, k] for port in (clears, low, high, held)]
            fast = self._is_worth_compiling(channel.program, len(columns) * io.interpolate)
            answers.append(channel.run(columns[:, k], Controls(*own[:3]), own[3], fast))
        self.clipped |= any(answer.clipped for answer in answers)
        if low is not None:
            railed = np.stack([answer.railed for answer in answers], axis=1).ravel()
            beats = np.arange(len(railed)) // io.samples_per_clock
            self.railed = (np.bincount(beats, railed) > 0)[beats].reshape(codes.shape)
        outputs = [answer.output for answer in answers]
        result = outputs[0] if io.channels == 1 else np.stack(outputs, axis=1)
        result = result + top if io.output_format == "offset" else result
        return result.reshape(-1, *codes.shape[1:])

    def _is_worth_compiling(self, program: _Program, samples: int) -> bool:
        self._work[id(program)] += round(samples * work(program))
        return self._work[id(program)] > _WORTH_COMPILING

    def _checked(self, samples: ArrayLike) -> _Words:
        io = self._manifest.io
        codes = _integers("samples", samples, io.input_bits)
        framed = codes.ndim == 2 and codes.shape[1] == io.channels
        if not framed and (codes.ndim != 1 or len(codes) % io.channels):
            raise BadInput(
                f"samples of shape {codes.shape} do not fit {io.channels} channel(s). "
                f"Give an array of shape (n, {io.channels}), or whole frames interleaved."
            )
        return _in_range("samples", codes, "input", io.input_bits, io.input_format != "signed")

    def _control(
        self, port: str, given: ArrayLike | None, codes: _Words, idle: int
    ) -> _Words | None:
        """In two's complement, with a column for each channel. None if the core lacks it."""
        io, is_limit = self._manifest.io, port.startswith("limit")
        if port not in io.further_ports:
            if given is not None:
                raise BadInput(
                    f'this core has no port {port}. Add "{"limits" if is_limit else port}" to '
                    "io.controls in its spec."
                )
            return None
        values = np.asarray(idle)
        if given is not None and port in _FLAGS:
            values = _in_range(f"values of {port}", _integers(port, given, 1), port, 1, True)
        elif given is not None:
            bits = io.output_bits if is_limit else io.input_bits
            offset = (io.output_format if is_limit else io.input_format) == "offset"
            words = _integers(f"values of {port}", given, bits)
            values = _in_range(f"values of {port}", words, port, bits, offset) - (
                offset << bits - 1
            )
        if codes.ndim == 2 and values.shape == codes.shape[:1] != codes.shape[1:]:
            values = values[:, None]
        try:
            values = np.broadcast_to(values, codes.shape).reshape(-1, io.channels)
        except ValueError:
            raise BadInput(
                f"{port} has the shape {values.shape}, and the samples {codes.shape}. Give one "
                "value for each sample, or one for all."
            ) from None
        lanes = io.samples_per_clock
        if len(values) % lanes and given is not None and (np.ndim(given) or port in _FLAGS):
            raise BadInput(
                f"{port} belongs to a beat, and {len(values)} samples are no whole number of "
                f"beats. Give a multiple of {lanes}."
            )
        # A beat has one value of each: that of its first sample.
        return values if lanes == 1 else values[::lanes].repeat(lanes, axis=0)[: len(values)]

    def write(self, address: int, value: int) -> None:
        """One write to the register port of a reloadable core."""
        registers = self._manifest.registers
        if registers is None:
            raise BadInput(
                "this core has no registers. Set hardware.reloadable = true in its spec."
            )
        # As on the port, the low two bits of an address are ignored. NumPy's unsigned words
        # could not become negative below.
        address, value = operator.index(address) & ~3, operator.index(value)
        if address in self._shadow:
            sign = 1 << registers.word_bits - 1
            self._shadow[address] = (value + sign) % (2 * sign) - sign
        elif address == registers.status and value & registers.bits["CLIPPED"]:
            self.clipped = False
        elif address == registers.control and value & registers.bits["COMMIT"]:
            for number, before in self._committed.items():
                words = tuple(self._shadow[at] for at in addresses(registers, number))
                if words != before:
                    self._committed[number] = words
                    program = steps(coefficient_map(registers).load(self._manifest.graph, words))
                    self._work.pop(id(program), None)
                    for channel in self._channels[number :: registers.sets]:
                        channel.program = program
            for number in cleared_channels(registers, value, len(self._channels)):
                self._channels[number].owes_clear = True


def _integers(what: str, given: ArrayLike, bits: int) -> np.ndarray:
    words = np.asarray(given)
    kinds = "iub" if bits == 1 else "iu"
    whole = words.dtype.kind in kinds or (
        words.dtype.kind == "f" and (words == np.rint(words)).all()
    )
    if words.size and not whole:
        cure = f"Multiply fractions of full scale by {1 << bits - 1} and round them."
        raise BadInput(
            f"the model takes integer {what}, not {words.dtype} fractions. "
            + (cure if bits > 1 else "Give 0 or 1.")
        )
    return words


def _in_range(what: str, words: np.ndarray, port: str, bits: int, unsigned: bool) -> _Words:
    least = 0 if unsigned else -(1 << bits - 1)
    greatest = least + (1 << bits) - 1
    if words.size and (words.min() < least or words.max() > greatest):
        raise BadInput(
            f"{what} from {words.min()} to {words.max()} do not fit the core's {port}, which "
            f"takes {least} to {greatest}. Scale or clip them."
        )
    return words.astype(np.int64, copy=False)
