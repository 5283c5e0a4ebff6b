"""The register port of a reloadable core, and the filter across changes of its coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

from hdlfilt.core.register_map import addresses, commit_word
from hdlfilt.verify.checks.port import OKAY, SLVERR, Port, burst, writes_of
from hdlfilt.verify.checks.stream import noise_beats
from hdlfilt.verify.jobs import STEADY, Access, Traffic
from hdlfilt.verify.trial import Trial

_COMMITS = 48
#: With a low word that comes too soon, about one stalled commit in forty moves an output.
_STALLED_COMMITS, _LOW_WORD_COMMITS = 16, 200
_STALLING = Traffic(stalls=1.0, burst=8)
_FRAMES = 6
_CHANNELS = 8
_HURRIES, _HURRIED_ACCESSES = 8, 96


def register_port(trial: Trial) -> str:
    """Read-back, refusals, and that nothing written counts without a commit or past a reset."""
    port = Port(trial)
    initial = port.expect_initial()
    port.expect_status(pending=False)
    words = port.random_words()
    for written in (dict.fromkeys(words, 0x5555_5555), dict.fromkeys(words, 0xAAAA_AAAA), words):
        port.exchange(writes_of(written), _FRAMES)
        port.expect_words(written)
    # A read beside each write, and control words that do not commit.
    mixed = (a for at, word in words.items() for a in (Access(at, word), Access(port.map.control)))
    for reply in port.exchange(burst(mixed))[1::2]:
        port.expect("the control register", reply, reply.value, 0)
    port.exchange([Access(port.map.control, 2**32 - 1 - port.map.bits["COMMIT"])], _FRAMES)
    mapped = {*port.addresses, port.map.control, port.map.status}
    holes = [at for at in range(0, 2**port.map.address_bits, 4) if at not in mapped]
    refused = [a for at in holes[:256] + holes[-1:] for a in (Access(at, 2**32 - 1), Access(at))]
    if not port.map.simple:
        refused += [Access(at, 0xFF, size=1) for at in (port.map.control, port.addresses[0] + 1)]
    replies = port.exchange(burst(refused), _FRAMES, response=OKAY if port.map.simple else SLVERR)
    for reply in replies if port.map.simple else ():
        port.expect("cfg_rdata for an address that holds nothing", reply, reply.value, 0)
    port.expect_words(words)
    port.exchange([port.commit()], 2)
    # A reset in each clock of a read, a write and a commit, and at the end of the commit's copy.
    first = port.addresses[0]
    cuts = [(a, n) for a in (Access(first), Access(first, 1), port.commit()) for n in range(1, 8)]
    cuts += [(port.commit(clear=True), len(words) + n) for n in range(1, 8)]
    for access, clocks in cuts:
        trial.bench.play(noise_beats(trial, 0), accesses=[replace(access, abandon=clocks)])
        port = Port(trial)
        port.exchange(frames=2)
        port.expect_status(pending=False)
    port.expect_words(initial)
    # Each word alone, before the words on either side of it: a core may note which were written.
    for order in (port.addresses, port.addresses[::-1]):
        port = Port(trial)
        alone = [access for at in order for access in (Access(at, words[at]), Access(at))]
        for at, reply in zip(order, port.exchange(alone)[1::2], strict=True):
            port.expect(
                f"the word at {at:#x}", reply, reply.value, words[at] % 2**port.map.word_bits
            )
    return f"{len(words)} words read back, {len(refused)} bad accesses refused, restored by a reset"


def retunes(trial: Trial) -> str:
    """Commits in mid-stream, many of them aimed at the clock in which a frame starts."""
    port, random, io = Port(trial), trial.random, trial.io
    period = trial.manifest.timing.clocks_per_beat
    initial = port.expect_initial()
    (probe,) = port.exchange([port.commit()])
    duration = port.map.simple.commit_clocks if port.map.simple else probe.offered - probe.start
    count = max(trial.length(_COMMITS * 2 * _FRAMES) // (2 * _FRAMES), 6)
    for number in range(count):
        # Filters near the spec's keep their states in range. Random ones drive them to the rails.
        wild = number % 6 == 4
        words = port.random_words() if wild else initial
        if number % 6 in (0, 4, 5):
            port.exchange(writes_of(words), 1)
        lowest = (
            c.addresses[0] + number % port.map.sets * port.map.set_stride
            for c in port.map.coefficients
        )
        nudged = (at for at in lowest if random.random() < 0.3)
        step = 1 << port.map.word_bits // 2
        nudges = {at: words[at] + int(random.integers(-step, step)) for at in nudged}
        # After those, the way back from the rails shows what the clamped states held.
        recovering = number % 12 == 5
        commits = [port.commit(clear=number % 2 == 1)] * (number % 5 == 3 and not recovering)
        port.exchange([*commits, *writes_of(nudges)])
        ahead = duration // period + 1
        frames = _FRAMES * (8 if recovering else 1) + ahead // io.channels + 1
        lead = (ahead // io.channels + 2) * io.channels - ahead + 1
        delay = max(ahead * period - duration + int(random.integers(-3, 4)), 0)
        traffic = Traffic(gaps=0.5, stalls=0.5) if number % 4 == 3 else STEADY
        traffic = trial.steered(traffic) if number % 3 != 1 else traffic
        commit = port.commit(clear=number % 12 == 11 or number % 7 == 2, delay=delay)
        bits = max(io.input_bits - number % 3, 1)
        port.exchange([commit], frames, bits=bits, lead=lead, traffic=traffic)
        if number % 4 == 2:
            # Commits so close that they overtake the frame which still uses an earlier one.
            changes = (Access(at, words[at] % 2**32 ^ step) for at in port.addresses[::-1])
            rush = [a for change in islice(changes, 5) for a in (change, port.commit())]
            port.exchange(burst(rush), 6 * ahead // io.channels + 2, bits=bits)
        port.exchange(frames=1, bits=1)
        if port.idles:
            port.expect_status(pending=False)
        port.exchange([Access(port.map.status, port.map.bits["CLIPPED"])])
    return f"bit-exact across {count} commits, with and without clearing, and with random words"


def single_words(trial: Trial) -> str:
    """One word at a time far from the spec's: with all of them random, the output sits at the
    rails and hides most. Then many at once by a little, in a stall."""
    port, random = Port(trial), trial.random
    initial, top = port.expect_initial(), 1 << port.map.word_bits - 2
    count = max(trial.length(len(initial) * 2 * _FRAMES) // (2 * _FRAMES), 4)
    chosen = random.permutation(port.addresses)[:count].tolist()
    for address in chosen:
        far = int(random.choice([top, 2 * top]) + random.integers(top))
        port.exchange([Access(address, far), port.commit(clear=True)])
        port.exchange(frames=_FRAMES, bits=max(trial.io.input_bits - 5, 2))
        # A low word moves the output by a fraction of an LSB: it takes loud noise, and for long.
        port.exchange(frames=trial.length(1024, 1 / len(chosen)), bits=trial.io.input_bits - 1)
        port.exchange(writes_of({address: initial[address]}))
    # Only a pipeline's words change one by one, and only back-pressure holds a beat among them.
    if trial.io.interface == "axis" and trial.manifest.datapath.architecture == "parallel":
        # With only their signs flipped, the filter is nearly the same and stays off the rails.
        lows = [at for own in port.map.coefficients for at in own.addresses[:-1]]
        _stalled_commits(port, initial, lows, 2 * top, _LOW_WORD_COMMITS if lows else 0)
    bits = max(trial.io.input_bits - 2, 2)
    _stalled_commits(port, initial, chosen, top >> 4, _STALLED_COMMITS, clear=True, bits=bits)
    return f"bit-exact with each of {len(chosen)} words changed alone, and with commits in a stall"


def _stalled_commits(
    port: Port,
    initial: Mapping[int, int],
    changed: Sequence[int],
    flipped: int,
    count: int,
    *,
    clear: bool = False,
    bits: int | None = None,
) -> None:
    """Every other one has the `flipped` bits inverted in the words at the `changed` addresses."""
    frames = 2 * _FRAMES // port.trial.io.channels + 2
    for number in range(count):
        port.exchange(writes_of({at: initial[at] ^ flipped * (number % 2) for at in changed[:32]}))
        commit = port.commit(clear=clear, delay=int(port.trial.random.integers(8)))
        port.exchange([commit], frames, bits=bits, traffic=_STALLING)


def status_flags(trial: Trial) -> str:
    port, clipped = Port(trial), 0
    initial, bits = port.expect_initial(), port.map.bits
    for words in (port.random_words(), dict.fromkeys(initial, (1 << port.map.word_bits - 1) - 1)):
        port.exchange([*writes_of(words), port.commit()])
        if port.idles:
            port.expect_status(pending=True)
        port.exchange(frames=2 * _FRAMES)
        clipped += port.model.clipped
        # The flag outlasts its cause, a read, and writes that are not meant for it.
        port.exchange([*writes_of(dict.fromkeys(initial, 0)), port.commit(clear=True)])
        port.exchange([Access(port.map.status, 2**32 - 1 - bits["CLIPPED"])], 2)
        port.expect_status(pending=False)
        port.expect_status(pending=False)
        port.exchange([Access(port.map.status, bits["CLIPPED"])])
        port.expect_status(pending=False)
    return (
        f"PENDING until a frame starts; CLIPPED as in the model, and sticky (set {clipped} times)"
    )


def channels_apart(trial: Trial) -> str:
    """One channel at a time gets other words and is cleared, while all are in use."""
    port, random, bits = Port(trial), trial.random, max(trial.io.input_bits - 2, 2)
    initial, step = port.expect_initial(), 1 << port.map.word_bits // 2
    chosen = random.permutation(port.map.sets)[:_CHANNELS].tolist()
    for channel, other in zip(chosen, chosen[::-1], strict=True):
        own = addresses(port.map, channel)
        words = {at: initial[at] + int(random.integers(-step, step)) for at in own}
        commit, second = (
            Access(port.map.control, commit_word(port.map, True, k)) for k in (channel, other)
        )
        port.exchange([*writes_of(words), commit], 2 * _FRAMES, bits=bits)
        port.exchange(frames=_FRAMES, bits=bits, traffic=trial.steered())
        # Two that wait for the same frame, where the stream can pause.
        port.exchange([commit, second])
        port.exchange(frames=_FRAMES, bits=bits)
    return f"bit-exact in every channel while each of {len(chosen)} is rewritten and cleared alone"


def hurried_writes(trial: Trial) -> str:
    """The simple port cannot make anyone wait: words, commits and reads in any clock, from the
    first after a reset on."""
    random, timing, made = trial.random, trial.manifest.timing, 0
    initial, frame = Port(trial).expect_initial(), timing.clocks_per_beat * trial.io.channels
    for number in range(_HURRIES):
        port, words = Port(trial), dict(initial)
        assert port.map.simple
        late, step = port.map.simple.commit_clocks, 1 << port.map.word_bits // 2
        control, expected = port.map.control, []
        accesses: list[Access] = []
        for _ in range(_HURRIED_ACCESSES):
            pause = int(random.choice([0, 0, 0, 0, 1, 2, frame // 2]))
            at, dice = int(random.choice(port.addresses)), random.random()
            if dice < 0.25:
                # Some aim at the last clocks in which the commit before is under way.
                since = next(
                    (n for n, a in enumerate(accesses[::-1]) if a.address == control), None
                )
                if dice < 0.12 and since is not None:
                    spent = sum(1 + a.delay for a in accesses[len(accesses) - since :])
                    pause = max(late - spent + int(random.integers(-4, 1)), 0)
                accesses.append(port.commit(clear=random.random() < 0.2, delay=pause))
            elif dice < 0.75:
                words[at] = initial[at] + int(random.integers(-step, step))
                accesses.append(Access(at, words[at] % 2**32, delay=pause))
            else:
                accesses.append(Access(at, delay=pause))
                expected.append((len(accesses) - 1, words[at] % 2**port.map.word_bits))
        clocks = sum(1 + access.delay for access in accesses) + late
        traffic = trial.steered(Traffic(gaps=0.3, stalls=0.5) if number % 2 else STEADY)
        bits = max(trial.io.input_bits - 2, 2)
        replies = port.exchange(accesses, clocks // frame + 2, bits=bits, traffic=traffic)
        for place, word in expected:
            what = f"the word at {accesses[place].address:#x}"
            port.expect(what, replies[place], replies[place].value, word)
        port.exchange(frames=2, bits=bits)
        made += len(accesses)
    return f"bit-exact across {made} accesses in any clock, each commit from its stated beat"
