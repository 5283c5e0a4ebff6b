"""The manifest, `NAME.json`: all that is known of a generated core."""

import json
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from hdlfilt.base.text import readable
from hdlfilt.design.filter import Exact, Filter, Mask
from hdlfilt.graph.graph import MAX_DELAY, Graph
from hdlfilt.graph.stage import Stage, stretch, stride_of
from hdlfilt.realize.backend import ChainPart
from hdlfilt.spec.fields import choice
from hdlfilt.spec.limits import MAX_RATIO
from hdlfilt.spec.names import check_name
from hdlfilt.spec.settings import STRUCTURES, Accuracy, Hardware, Io

FORMAT = 1
#: Samples at the higher rate that one stage may span.
_LONGEST = 1 << 26

Frequency = Annotated[FiniteFloat, Field(gt=0)]
#: Words that may quote a file's name.
Text = Annotated[str, AfterValidator(readable)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class CoreIo(Io):
    #: In an input beat.
    samples_per_clock: PositiveInt = 1
    output_samples_per_clock: PositiveInt = 1
    decimate: Annotated[PositiveInt, Field(le=MAX_RATIO)] = 1
    interpolate: Annotated[PositiveInt, Field(le=MAX_RATIO)] = 1

    @model_validator(mode="before")
    @classmethod
    def _as_many_out(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "samples_per_clock" not in data:
            return data
        return {"output_samples_per_clock": data["samples_per_clock"], **data}

    @property
    def ratio(self) -> int:
        return self.decimate * self.interpolate

    def answers(self, samples: int) -> int:
        """How many output samples so many input samples give, from a reset on."""
        return -(-samples * self.interpolate // self.decimate)


class Ideal(Record):
    """The design, rounded to doubles: `taps`, if any, in cascade with `sos`."""

    sos: tuple[tuple[FiniteFloat, ...], ...] = ()
    taps: tuple[FiniteFloat, ...] = ()

    @model_serializer(mode="wrap")
    def _without_empty(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in dump(self).items() if value}


class _Strided(Record):
    b: tuple[Fraction, ...]
    a: tuple[Fraction, ...] = (Fraction(1),)
    #: The polynomials are in `z**-stride`.
    stride: Annotated[PositiveInt, Field(le=MAX_DELAY)]

    @model_validator(mode="after")
    def _short_enough(self) -> "_Strided":
        if (
            not 0
            < min(map(len, (self.b, self.a)))
            <= max(map(len, (self.b, self.a)))
            <= _LONGEST // self.stride
        ):
            raise ValueError("a stage is empty, or longer than any that hdlfilt writes")
        return self


def _stretched(stage: Any) -> Any:
    if not isinstance(stage, dict) or "stride" not in stage:
        return stage
    own = _Strided.model_validate(stage)
    return Stage(stretch(own.b, own.stride), stretch(own.a, own.stride))


class Cascade(Record):
    stages: tuple[Annotated[Stage, BeforeValidator(_stretched)], ...]

    def strided(self) -> dict[str, Any]:
        """As JSON, with each stage at its own rate."""
        stages = []
        for stage in self.stages:
            stride = stride_of(stage.b, stage.a)
            own = _Strided(b=stage.b[::stride], a=stage.a[::stride], stride=stride)
            stages.append(own.model_dump(mode="json", exclude={"stride"} if stride == 1 else None))
        return {"stages": stages}


class FilterRecord(Record):
    """One filter of the spec, and the run of `realized.stages` that builds it."""

    description: Text
    mask: Mask | None
    ideal: Ideal
    #: What `ideal` was rounded from. Without it, the doubles are exact.
    exact: Exact | None = None
    stages: tuple[int, int]

    def filter(self, sample_rate: float) -> Filter:
        return Filter(sample_rate, self.ideal.sos, self.ideal.taps, exact=self.exact)

    @property
    def designed(self) -> tuple[Stage, ...]:
        return self.filter(1).stages


class Bounds(Record):
    #: The proven distance from the reference's clamped output, or None if it was given up.
    error_lsb: float | None
    max_pole_radius: float
    #: What `reference.stages` holds.
    reference: Literal["ideal", "realized", "mixed"]
    #: The predicted standard deviation of the error, and the SNR of a full-scale sine at it.
    noise_lsb: float | None
    snr_db: float | None
    #: The parts of the promise that the spec gave up, one sentence each.
    given_up: tuple[str, ...] = ()


class Timing(Record):
    clocks_per_beat: PositiveInt
    #: From the clock edge that takes a beat to the first edge that can take its answer.
    latency_clocks: PositiveInt
    startup_clocks: NonNegativeInt


class Datapath(Record):
    """What was built, and what it is estimated to cost before synthesis."""

    architecture: Literal["parallel", "folded", "block"]
    structures: tuple[str, ...]
    clock: Frequency
    dsps: int
    luts: int
    flip_flops: int
    rams: int
    fmax: float
    #: Of a decimator or an interpolator, in the order in which the signal passes them.
    parts: tuple[ChainPart, ...] = ()


class Coefficient(Record):
    """A run-time coefficient: `sum(word[k] * 2**(k * word_shift)) * 2**lsb`, words signed."""

    name: str
    addresses: tuple[int, ...]
    lsb: int
    initial: Fraction


class SectionRecord(Record):
    """A section of a reloadable core. Its coefficients' names start with its own."""

    name: str
    structure: Annotated[str, choice(STRUCTURES)]
    shape: dict[str, int]
    marginal: bool = False


class SimplePort(Record):
    #: From `cfg_address` to `cfg_rdata`.
    read_clocks: PositiveInt
    #: A commit in clock t counts for the frames that start in `t + commit_clocks` or later.
    commit_clocks: PositiveInt
    #: Whether it copies words in RAM meanwhile. One during start-up then counts as made at the end
    #: of that, and one that follows within `commit_clocks - 2` clocks replaces it.
    commit_copies: bool


class Registers(Record):
    """The register port. Addresses count bytes, and the data bus has 32 bits."""

    address_bits: int
    #: Write `COMMIT`, or `COMMIT | CLEAR`, to take over the coefficients between two samples.
    control: int
    #: `PENDING` until the commit has taken effect; `CLIPPED` until that bit is written.
    status: int
    bits: dict[str, int]
    word_bits: int
    word_shift: int
    coefficients: tuple[Coefficient, ...]
    #: In cascade. Without them, the coefficients' names tell of direct forms.
    sections: tuple[SectionRecord, ...] = ()
    #: One set of words for all channels, or one for each. `coefficients` are those of the first,
    #: and each further set lies `set_stride` higher.
    sets: PositiveInt = 1
    set_stride: NonNegativeInt = 0
    #: With the control bit `ONE_CHANNEL`, `CLEAR` is for the channel whose number starts here.
    channel_shift: NonNegativeInt | None = None
    #: Where the port is the simple one.
    simple: SimplePort | None = None


class SlotRecord(Record):
    """A coefficient of `words` signed words, the first of which weighs `2**lsb`."""

    name: str
    words: PositiveInt
    lsb: int


class Rom(Record):
    """How a core that is not reloadable keeps a filter for each channel."""

    word_bits: int
    coefficients: tuple[SlotRecord, ...]


class ChannelRecord(Record):
    """One channel's own filter, under the keys that the manifest has for a shared one."""

    ideal: Ideal
    realized: Cascade
    reference: Cascade
    filters: tuple[FilterRecord, ...]
    bounds: Bounds
    #: Those of `registers.coefficients` or `rom.coefficients`, in their order.
    words: tuple[int, ...]


class Origin(Record):
    """What the core was generated from, and the Verilog that was written with this manifest."""

    hdlfilt: str
    spec_sha256: str
    verilog_sha256: str


class Manifest(Record):
    format: int = FORMAT
    name: Annotated[str, AfterValidator(check_name)]
    sample_rate: Frequency
    io: CoreIo
    accuracy: Accuracy
    hardware: Hardware
    ideal: Ideal
    realized: Cascade
    #: The filter that the promise is made against.
    reference: Cascade
    filters: tuple[FilterRecord, ...]
    bounds: Bounds
    timing: Timing
    datapath: Datapath
    registers: Registers | None = None
    #: Where they differ. The keys above then describe channel 0, but `bounds` holds for all.
    channels: tuple[ChannelRecord, ...] = ()
    rom: Rom | None = None
    graph: Graph
    origin: Origin | None = None

    @field_validator("graph")
    @classmethod
    def _runnable(cls, graph: Graph) -> Graph:
        graph.check()
        return graph

    @property
    def filter_rate(self) -> float:
        """The higher of the two rates, at which all stages and masks stand."""
        return self.sample_rate * self.io.interpolate

    @property
    def output_rate(self) -> float:
        return self.filter_rate / self.io.decimate

    @property
    def designed(self) -> tuple[Stage, ...]:
        """The design, exactly, as long as `ideal` is its rounding."""
        exact = Exact.joined([record.filter(1).parts for record in self.filters])
        return Filter(1, self.ideal.sos, self.ideal.taps, exact=exact).stages

    @model_validator(mode="after")
    def _consistent(self) -> "Manifest":
        registers, count = self.registers, self.io.channels
        if (self.graph.input.period, self.graph.output.period) != (
            self.io.interpolate,
            self.io.decimate,
        ):
            raise ValueError("the graph's periods do not go with io.decimate and io.interpolate")
        if self.graph.cycle not in (1, self.io.samples_per_clock):
            raise ValueError("a node's list of lanes does not go with io.samples_per_clock")
        if registers and (registers.simple is None) != (self.io.register_port != "simple"):
            raise ValueError("registers.simple does not go with io.register_port")
        if registers and registers.sets not in (1, count):
            raise ValueError("registers.sets does not go with io.channels")
        size = sum(own.words for own in self.rom.coefficients) if self.rom else 0
        size = sum(len(own.addresses) for own in registers.coefficients) if registers else size
        if self.channels and not (
            size and [len(own.words) for own in self.channels] == [size] * count
        ):
            raise ValueError("channels needs the words of every coefficient of every channel")
        return self

    def to_json(self) -> str:
        cascades = (
            {"realized": self.realized, "reference": self.reference} if self.io.ratio > 1 else {}
        )
        short = self.model_copy(update={key: Cascade(stages=()) for key in cascades})
        data = short.model_dump(mode="json") | {key: own.strided() for key, own in cascades.items()}
        return json.dumps(data, indent=1) + "\n"
