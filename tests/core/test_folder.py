import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hdlfilt
from hdlfilt import BadInput
from tests.cores import by_order, core_of

LOWPASS = by_order("lowpass", 2, 0.1)


def test_a_saved_core_loads_whole_after_a_move(tmp_path):
    core = core_of(LOWPASS)
    core.save(tmp_path / "first")
    assert hdlfilt.load((tmp_path / "first").rename(tmp_path / "second")) == core


def test_the_manifest_has_the_documented_keys():
    data = json.loads(core_of(LOWPASS, 48000).files()["core.json"])
    assert (data["format"], data["name"], data["sample_rate"]) == (1, "core", 48000)
    assert np.allclose(data["ideal"].pop("sos"), signal.butter(2, 0.2, output="sos"))
    assert not data["ideal"]
    assert data["io"]["samples_per_clock"] == data["timing"]["clocks_per_beat"] == 1
    assert all(isinstance(c, str) for stage in data["realized"]["stages"] for c in stage["b"])


def test_a_folder_of_format_1_still_opens_and_runs():
    core = hdlfilt.load(Path(__file__).parents[1] / "released/format1/portable")
    samples = np.random.default_rng(0).integers(-100, 100, 200)
    expected = signal.sosfilt(signal.butter(2, 0.2, output="sos"), samples)
    assert np.abs(core.model()(samples) - expected).max() < 1


def test_someone_elses_file_is_not_overwritten(tmp_path):
    (tmp_path / "core.h").write_text("mine")
    with pytest.raises(BadInput, match=r"core\.h exists"):
        core_of(LOWPASS).save(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("core.h", "mine")]


def test_a_new_core_replaces_its_own_files_only(tmp_path):
    core_of(LOWPASS, reloadable=True).save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    core_of(LOWPASS).save(tmp_path)
    assert hdlfilt.load(tmp_path) == core_of(LOWPASS)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "core_regs.h").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.update(format=2), "Upgrade hdlfilt"),
        (lambda data: data.pop("timing"), r"damaged \(timing"),
        (lambda data: data.update(name="../other"), r"damaged \(name"),
        (lambda data: data["graph"]["nodes"].pop(1), "damaged"),
        (lambda data: data["graph"]["nodes"][1]["format"].update(width=10**12), "damaged"),
        (lambda data: data["graph"]["nodes"][1]["terms"][0].update(delay=-1), "damaged"),
        (lambda data: data["graph"]["nodes"][1]["terms"][0].update(gain="1/0"), "damaged"),
        (lambda data: data["timing"].update(clocks_per_beat=0), "damaged"),
        (lambda data: data.update(sample_rate=float("inf")), r"damaged \(sample_rate"),
        (lambda data: data["datapath"].update(clock=float("inf")), r"damaged \(datapath"),
        (lambda data: data["ideal"].update(sos=[[float("nan")] * 6]), r"damaged \(ideal"),
        (lambda data: data.clear(), "no readable manifest"),
    ],
)
def test_a_damaged_manifest(change, words, tmp_path):
    core_of(LOWPASS).save(tmp_path)
    data = json.loads((tmp_path / "core.json").read_text())
    change(data)
    (tmp_path / "core.json").write_text(json.dumps(data))
    with pytest.raises(BadInput, match=words):
        hdlfilt.load(tmp_path)


def test_a_folder_with_two_cores_asks_which(tmp_path):
    for name in ("first", "second"):
        core_of(LOWPASS, name=name).save(tmp_path)
    with pytest.raises(BadInput, match=r"first\.json, second\.json"):
        hdlfilt.load(tmp_path)
    assert hdlfilt.load(tmp_path / "second.json").manifest.name == "second"


def test_keys_of_the_python_api():
    sos = signal.butter(2, 0.2, output="sos")
    with pytest.raises(BadInput, match="Did you mean input_bits"):
        hdlfilt.generate(sos, sample_rate=1, inputbits=8)
    with pytest.raises(BadInput, match="sample_rate"):
        hdlfilt.generate(sos)
    assert hdlfilt.generate(sos, sample_rate="48k", input_bits=8).manifest.io.output_bits == 8
