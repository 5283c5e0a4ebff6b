"""The proof that the Verilog computes the graph."""

import re
from pathlib import Path

import pytest

from hdlfilt.core.folder import Core, load_core
from hdlfilt.verify import verify
from hdlfilt.verify.prover.proof import prove_graph
from tests.cores import by_order, core_of, quick
from tests.verify.tiny_cores import SPECS, edited, failures, tiny

_RELEASED = sorted((Path(__file__).parents[1] / "released/format1").glob("*/"))
_BLOCKS = {"multipliers": "dsp", "target": "ecp5-25k"}
_ANSWER = r"assign m_axis_tdata = ([^;]*);"


def verdict(core, seconds=120):
    return prove_graph(core, seconds)[0]


@pytest.mark.parametrize("kind", SPECS)
def test_each_architecture_is_proven(kind):
    proof = verdict(tiny(kind))
    assert proof.verdict == "proven", proof.detail
    assert ("any words" in proof.detail) == bool(tiny(kind).manifest.registers)


@pytest.mark.parametrize("folder", _RELEASED, ids=lambda folder: folder.name)
def test_released_folders_need_no_hint(folder):
    proof = verdict(load_core(folder))
    assert proof.verdict == "proven", proof.detail


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        # A product in four tiles, two of them side by side in one word.
        (by_order("lowpass", 2, 0.002), {"clock": 6e6, "architecture": "folded", **_BLOCKS}),
        # A constant added to a digit-serial word, with no clamp behind it.
        (
            by_order("lowpass", 2, 0.208, "chebyshev1", ripple_db=0.5, gain_db=-7),
            {"clock": 30e6, "input_bits": 14, "headroom_bits": 2, "max_error_lsb": 3},
        ),
        # One setpoint for all the lanes of a beat.
        (by_order("lowpass", 1, 0.1), {"clock": 25e4, "input_bits": 8, "controls": ["setpoint"]}),
        # Halves of a single bit.
        (by_order("lowpass", 2, 0.002), {"input_format": "pdm", "output_bits": 24}),
    ],
)
def test_words_that_hardware_cuts_up_or_extends_are_followed(table, keys):
    proof = verdict(core_of(table, 1e6, **keys))
    assert proof.verdict == "proven", proof.detail


def chain(rate, passband, stop=30, **keys):
    mask = {"type": "lowpass", "passband": passband, "ripple_db": 0.5, "attenuation_db": stop}
    spec = {"name": "chain", "sample_rate": rate, "filter": mask}
    return quick(spec, **{"input_bits": 6, "target": "ecp5-25k", **keys})


#: Two digit-serial half-bands with a queue between them, at 512 clocks for a sample.
_SLOW = {"rate": 48e3, "passband": 12e3, "interpolate": 4, "clock": 24.576e6}


@pytest.mark.parametrize(
    "keys",
    [
        _SLOW,
        # A CIC, whose integrators stand still between two samples.
        {"rate": 5e6, "passband": 1e6, "interpolate": 16},
        # Digit-serial states whose first words cancel to 0, or are mostly sign.
        {
            "rate": 1e6,
            "passband": 1e4,
            "stop": 60,
            "decimate": 32,
            "clock": 5e7,
            "input_bits": 16,
            "target": "ice40-hx8k",
        },
    ],
)
def test_chains_under_back_pressure_are_proven_quickly(keys):
    proof = verdict(chain(**keys), seconds=30)
    assert proof.verdict == "proven", proof.detail


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        # Beats come before the second part is ready for them, or never again.
        (r"(link2_queue_pause <= 8'd)1;", r"\g<1>125;"),
        (r"(link2_queue_pause \+ 8'd)1", r"\g<1>0"),
        (r"(link2_dequeue = &\{link3_room, )link2_queue_pause\[7\]", r"\g<1>1'd1"),
        # A queue never has room.
        (r"(link3_queue_groups < 3'd)3", r"\g<1>0"),
        # Every answer is right, but the pause between two beats is a clock too long.
        (r"(link2_queue_pause <= 8'd)1;", r"\g<1>0;"),
        # The last beat stays in the queue until another comes.
        (r"(link2_head_group) != (link2_tail_group)", r"\1 - \2 > 3'd1"),
    ],
)
def test_a_fault_between_the_parts_of_a_chain_is_never_proven(pattern, replacement, monkeypatch):
    monkeypatch.setattr("hdlfilt.verify.prover.proof.find_witness", lambda *_: None)
    core = chain(**_SLOW)
    verilog, count = re.subn(pattern, replacement, core.verilog)
    proof = verdict(Core(core.manifest, verilog))
    assert count == 1 and proof.verdict == "not proven" and "had not ended" not in proof.detail


def with_fuse(kind, trigger):
    """The answer's last bit flips once the last three beats have been `trigger`."""
    fuse = f"""reg [47:0] recent;
        always @(posedge clk)
            if (rst) recent <= 0;
            else if (s_axis_tvalid && s_axis_tready) recent <= {{recent[31:0], s_axis_tdata}};
        assign m_axis_tdata = (\\1) ^ (recent == 48'h{trigger});"""
    return edited(kind, _ANSWER, fuse)


def test_a_fault_that_one_input_in_2_to_the_48_shows_is_wrong(tmp_path):
    with_fuse("folded", "1badc0de5eed").save(tmp_path)
    result = verify(tmp_path, try_proof=True)
    assert list(failures(result)) == ["proof"] and result.proof.verdict == "wrong"
    waveform = (tmp_path / result.waveform).read_text()
    code = re.search(r"48 (\w+) recent ", waveform)[1]
    assert f"b{0x1BADC0DE5EED:b} {code}\n" in waveform


def test_formal_proves_both_and_a_proof_that_fails_fails_only_where_it_was_asked_for(tmp_path):
    tiny("block").save(tmp_path)
    result = verify(tmp_path, formal=True)
    assert result.passed and [check.name for check in result.checks[-2:]] == ["formal", "proof"]
    # It is right, by a law that the prover does not know.
    edited("block", _ANSWER, r"assign m_axis_tdata = (\1) / 1'd1;").save(tmp_path)
    asked, tried = verify(tmp_path, formal=True), verify(tmp_path, try_proof=True)
    assert re.match(r"not proven: .*\$div.*Only its stream rules", failures(asked)["proof"])
    assert tried.passed and "only simulated, and not proven" in tried.summary()


def test_a_released_folder_that_is_not_proven_passes_on_its_stream_rules(tmp_path):
    old = load_core(next(folder for folder in _RELEASED if folder.name == "block"))
    verilog, count = re.subn(_ANSWER, r"assign m_axis_tdata = (\1) / 1'd1;", old.verilog)
    Core(old.manifest, verilog).save(tmp_path)
    result = verify(tmp_path, formal=True)
    assert count and result.passed and "Only its stream rules were proven" in result.summary()


@pytest.mark.parametrize(
    ("kind", "pattern", "replacement"),
    [
        ("parallel", r"(assign sec\w+ = [^;]*?) \+ ", r"\1 - "),
        ("parallel", r"skid_valid \? skid_", "1'd0 ? skid_"),
        ("block", r"(y\w*_clipped = )", r"\g<1>1'd0 & "),
        ("folded", r"(_delay) < ", r"\1 <= "),
    ],
)
def test_broken_cores_are_wrong(kind, pattern, replacement):
    proof, waveform = prove_graph(edited(kind, pattern, replacement))
    assert proof.verdict == "wrong" and waveform.startswith(b"$timescale")


@pytest.mark.parametrize(
    ("kind", "pattern", "replacement", "reason"),
    [
        ("continuous", r"\w+_d1\w* <= \d+'d0;", ";", "not known to be the graph's"),
        ("parallel", r"always @\(posedge", "always @(negedge", "rising edge"),
        ("parallel", _ANSWER, r"assign m_axis_tdata = (\1) ^ (&s_axis_tdata & 1'bx);", "not known"),
        ("parallel", r"(assign m_axis_tlast = )", r"\1~", "tlast"),
        ("servo", r"(assign railed = )", r"\1~", "not known"),
        # The words that a reset loads do not show it, and no others have been tried.
        ("live", r"(shadow0 <= )(s_axil_wdata\S*);", r"\1\2 ^ (\2 == 18'h15a5a);", "not known"),
    ],
)
def test_what_is_in_doubt_is_never_proven(kind, pattern, replacement, reason):
    proof = verdict(edited(kind, pattern, replacement))
    assert proof.verdict == "wrong" or (proof.verdict == "not proven" and reason in proof.detail)


def test_a_fuse_too_long_to_follow_runs_out_of_time():
    fuse = """reg [47:0] fuse;
        always @(posedge clk) fuse <= rst ? 0 : fuse + 1;
        assign m_axis_tdata = (\\1) ^ &fuse;"""
    proof = verdict(edited("block", _ANSWER, fuse), seconds=1)
    assert proof.verdict == "not proven" and "had not ended" in proof.detail


def test_another_graph_is_not_this_verilog():
    mixed = Core(tiny("snr").manifest, tiny("folded").verilog)
    assert verdict(mixed).verdict != "proven"


def test_a_core_that_names_cells_is_proven_in_both_of_its_readings():
    """One product is wrong only for a simulator, and one register only for Yosys."""
    for pattern, replacement in (
        (r"(`ifndef HDLFILT_CELLS\s+assign \w+ = )", r"\1-"),
        (r"\.CE1\([^)]*\)", ".CE1(1'b0)"),
        (r'REG_INPUTB_CE\("CE1"\)', 'REG_INPUTB_CE("CE2")'),
        (r"`ifdef YOSYS", "`ifdef VERILATOR"),
    ):
        assert verdict(edited("cells", pattern, replacement)).verdict != "proven", pattern
