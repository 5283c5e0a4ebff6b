"""Block cores in which only the first lanes look ahead."""

import ctypes
import json
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import hdlfilt
from hdlfilt.base.errors import BadInput
from hdlfilt.core.folder import Core
from hdlfilt.graph.graph import Format, Graph, Node, Term
from hdlfilt.graph.norms import TooLong, certified_norms
from hdlfilt.realize.cascade.incremental import incremental
from hdlfilt.realize.search import entry
from hdlfilt.realize.search.fixed import Incremental
from hdlfilt.verify import simulate
from hdlfilt.verify.prover.proof import prove_graph
from tests import oracle
from tests.cores import CONTROLS, by_order, core_of, random_controls

#: Numerators and denominators: a pair of poles, one pole, and a pair with no first term.
SECTIONS = [([1, 0.5, 1], [1, -1.375, 0.75]), ([1, -1], [1, -0.625]), ([1], [1, 0, 0.5])]


def cascade(sections, lanes, beats):
    nodes = [Node("x", format=Format(8, -7))]
    for number, (b, a) in enumerate(sections):
        name = f"sec{number}"
        terms = [Term(nodes[-1].name, Fraction(c), k) for k, c in enumerate(b)]
        terms += [Term(name, -Fraction(c), k) for k, c in enumerate(a) if k and c]
        nodes.append(Node(name, tuple(terms)))
    output = Node("y", (Term(nodes[-1].name, Fraction(1)),), Format(8, -7))
    return incremental(Graph((*nodes, output)), lanes, beats)


def linear(graph, added):
    """Each node's samples, with `added[node, sample, ...]` on top of its sum."""
    values = np.zeros_like(added)
    for n in range(added.shape[1]):
        for k, node in enumerate(graph.nodes):
            if not node.active or node.active[n % len(node.active)]:
                terms = ((graph.index[t.source], t) for t in node.terms if t.delay <= n)
                values[k, n] = sum(float(t.gain) * values[s, n - t.delay] for s, t in terms)
                values[k, n] += added[k, n]
    return values


@pytest.mark.parametrize(("lanes", "beats"), [(4, 1), (5, 2), (8, 3)])
def test_the_filter_stays_the_same(lanes, beats):
    graph = cascade(SECTIONS, lanes, beats)
    added = np.zeros((len(graph.nodes), 200))
    added[0] = expected = np.random.default_rng(1).normal(size=200)
    for b, a in SECTIONS:
        expected = signal.lfilter(b, a, expected)
    assert linear(graph, added)[-1] == pytest.approx(expected, abs=1e-9)


def test_the_norms_are_those_of_the_worst_lane():
    lanes, graph = 4, cascade(SECTIONS[:2], 4, 2)
    size, norms = len(graph.nodes), certified_norms(graph)
    added = np.zeros((size, 400, size, lanes))
    for lane in range(lanes):
        added[range(size), lane, range(size), lane] = 1
    responses = linear(graph, added).reshape(size, -1, lanes, size, lanes)
    # For each node that is reached, and each that an error starts from.
    above, below = ((sign * responses).clip(min=0).sum((1, 4)).max(1) for sign in (1, -1))
    for l1, dc, where in (
        (norms.from_input, norms.dc_from_input, np.s_[:, 0]),
        (norms.to_output, norms.dc_to_output, np.s_[-1]),
    ):
        for bound, summed in (((l1 + dc) / 2, above[where]), ((l1 - dc) / 2, below[where])):
            assert (bound >= summed - 1e-12).all() and bound == pytest.approx(summed, abs=1e-5)


def test_a_response_that_is_too_long_to_sum_gives_no_bound():
    with pytest.raises(TooLong):
        certified_norms(cascade([([1], [1, 2.0**-24 - 1])], 4, 1))


def test_it_is_chosen_where_it_is_cheaper():
    table = {"type": "notch", "frequency": 0.18, "q": 8}
    keys = {"clock": 125e6, "input_bits": 10, "interface": "continuous", "structure": "df1"}
    core, scattered = core_of(table, 1e9, effort=0.2, **keys), core_of(table, 1e9, **keys)

    def price(own):
        return own.manifest.datapath.luts + 70 * own.manifest.datapath.dsps

    assert "incremental" in core.manifest.datapath.structures[0]
    assert "incremental" not in scattered.manifest.datapath.structures[0]
    assert price(core) < 0.9 * price(scattered)
    oracle.check_promise(core)


@pytest.fixture(scope="module")
def core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entry, "Fixed", Incremental)
        return core_of(
            by_order("highpass", 3, 0.2), 250e6, clock=50e6, input_bits=8, controls=CONTROLS
        )


def test_the_verilog_follows_the_model_under_controls_and_stalls(core, tmp_path):
    core.save(tmp_path)
    stored, codes = hdlfilt.load(tmp_path), np.random.default_rng(1).integers(-128, 128, 500)
    assert stored.manifest.graph.cycle == 5
    controls = {name: own.repeat(5) for name, own in random_controls(core, 100).items()}
    outputs = simulate(core, codes, gaps=0.2, stalls=0.2, **controls)
    assert np.array_equal(outputs, stored.model()(codes, **controls))


def test_the_c_model_and_the_python_one_keep_count_of_the_lanes(core, tmp_path):
    core.save(tmp_path)
    command = ["gcc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "core.c", "-o", "core.so"]
    subprocess.run(command, cwd=tmp_path, check=True)
    library, state = ctypes.CDLL(str(tmp_path / "core.so")), ctypes.create_string_buffer(65536)
    library.core_reset(state)
    codes, model = np.random.default_rng(1).integers(-100, 100, 200), core.model()
    outputs = [library.core_step(state, int(code)) for code in codes]
    assert outputs == [*model(codes[:7]), *model(codes[7:])]
    # The setpoint is 0, so the filter sees the samples negated.
    errors = oracle.errors_lsb(core, -codes, np.array(outputs)[:, None])
    assert np.abs(errors).max() <= core.manifest.bounds.error_lsb < 1


@pytest.mark.parametrize(
    ("node", "lanes"), [(0, [True] * 4 + [False]), (2, [True] + [False] * 39), (2, [False] * 5)]
)
def test_a_manifest_with_impossible_lanes_is_refused(core, tmp_path, node, lanes):
    core.save(tmp_path)
    manifest = json.loads((path := tmp_path / "core.json").read_text())
    manifest["graph"]["nodes"][node]["active"] = lanes
    path.write_text(json.dumps(manifest))
    with pytest.raises(BadInput, match="impossible"):
        hdlfilt.load(tmp_path)


def test_it_is_proven_and_not_with_a_lane_that_reads_the_wrong_one(core):
    assert prove_graph(core, 120)[0].verdict == "proven"
    right = "sec2_lane3 = sec2_rest_lane3"
    assert right in core.verilog
    wrong = Core(core.manifest, core.verilog.replace(right, "sec2_lane3 = sec2_rest_lane2"))
    assert prove_graph(wrong, 20)[0].verdict != "proven"
