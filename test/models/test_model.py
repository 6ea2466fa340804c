"""Opening the model, doing without it, and the pass with the real weights."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest

from contour_tracker import InputError, create_tracker
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.models import model
from contour_tracker.models.dinov2 import LAYERS, PATCH, unit
from contour_tracker.models.model import Model, open_model
from contour_tracker.models.onnx_graph import Graph
from contour_tracker.models.runtime import Parts, Session
from contour_tracker.models.weights import DINOV2, SAM2, cache_folder, default_folder, read_weights


@pytest.fixture(autouse=True)
def nothing_said_yet():
    model._say_once.cache_clear()


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """The default folder. In place of DINOv2 it has two small tensors, whose checksum passes, and a tiny network."""
    index = {
        "__metadata__": {"format": "pt"},
        "a": {"dtype": "F32", "shape": [2], "data_offsets": [24, 32]},
        "b": {"dtype": "F32", "shape": [2, 3], "data_offsets": [0, 24]},
    }
    header = json.dumps(index).encode()
    data = len(header).to_bytes(8, "little") + header + np.arange(8, dtype="<f4").tobytes()
    checkpoint = DINOV2._replace(sha256=hashlib.sha256(data).hexdigest())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(model, "DINOV2", checkpoint)
    monkeypatch.setattr(model, "_NETWORKS", {checkpoint: Tiny, SAM2: Tiny})
    monkeypatch.setattr(model, "_WITHOUT", model._WITHOUT | {checkpoint: model._WITHOUT[DINOV2]})
    monkeypatch.setattr(Tiny, "builds", 0)
    default_folder().mkdir(parents=True)
    (default_folder() / DINOV2.file).write_bytes(data)
    return default_folder()


class Tiny:
    builds = 0

    def __init__(self, parts, threads):
        self.session, self.tables = Session(parts.graphs["sum"]), parts.tables

    @staticmethod
    def build(tensors):
        Tiny.builds += 1
        graph = Graph()
        return Parts({"sum": graph.serialised(graph.add("Add", graph.input("x"), tensors["a"]))}, {"b": tensors["b"]})


@pytest.fixture(scope="module")
def network(weights):
    return open_model(weights).dinov2


def restarted():
    """The model as the next process would open it."""
    model._loaded.pop(model.DINOV2, None)
    tiny = open_model("auto").dinov2
    assert tiny.session(x=np.ones(2, np.float32))[0].tolist() == [7, 8]
    assert tiny.tables["b"].tolist() == [[0, 1, 2], [3, 4, 5]]
    return tiny


def only_warning(caplog):
    """What three trackers with the default model say between them. They must all do without it."""
    assert [create_tracker().recogniser for _ in range(3)] == ["colour"] * 3
    (message,) = caplog.messages
    assert "\n" not in message
    return message


def test_the_tensors_are_read_by_name(stand_in):
    tensors = read_weights(stand_in, model.DINOV2)
    assert {name: tensor.tolist() for name, tensor in tensors.items()} == {"a": [6, 7], "b": [[0, 1, 2], [3, 4, 5]]}


def test_none_says_nothing(caplog):
    assert (open_model("none").name, open_model(" None ").sam2, caplog.messages) == ("colour", None, [])


def test_auto_with_no_weights_says_once_how_to_get_them_and_fetches_nothing(caplog, monkeypatch):
    monkeypatch.setattr("urllib.request.urlopen", lambda *_, **__: pytest.fail("it used the network"))
    assert "run `contour-tracker fetch-model`" in only_warning(caplog)
    assert not default_folder().exists()


def test_auto_with_damaged_weights_says_so_once(stand_in, caplog):
    (stand_in / DINOV2.file).write_bytes(b"")
    assert "is damaged" in only_warning(caplog)


@pytest.mark.parametrize("has_weights", [True, False])
def test_auto_with_no_runtime_says_once_all_that_is_missing(stand_in, caplog, monkeypatch, has_weights):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    if not has_weights:
        (stand_in / DINOV2.file).unlink()
    message = only_warning(caplog)
    assert "pip install onnxruntime" in message
    assert ("fetch-model" in message) != has_weights
    with pytest.raises(InputError, match="pip install onnxruntime"):
        open_model(stand_in)


def test_auto_does_without_a_runtime_that_refuses_the_network(stand_in, caplog, monkeypatch):
    pytest.importorskip("onnxruntime")
    monkeypatch.setattr(Tiny, "build", lambda _: Parts({"sum": b"not a network"}, {}))
    assert "pip install --upgrade onnxruntime" in only_warning(caplog)


def test_a_model_is_loaded_once_and_again_when_its_file_changes(stand_in):
    first = open_model("auto")
    assert first.name == "dinov2-small"
    assert open_model(str(stand_in), live=True).dinov2 is first.dinov2
    (stand_in / DINOV2.file).write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        open_model(stand_in)


def test_loading_again_frees_the_old_network(stand_in):
    old = weakref.ref(open_model("auto").dinov2)
    os.utime(stand_in / DINOV2.file, (1, 1))
    assert open_model("auto").dinov2
    assert old() is None


@pytest.mark.parametrize("is_named", [False, True])
def test_a_folder_with_only_dinov2_works_and_says_once_what_is_missing(stand_in, caplog, is_named):
    trackers = [create_tracker(model=stand_in if is_named else "auto") for _ in range(3)]
    assert {(tracker.recogniser, tracker.segmenter) for tracker in trackers} == {("dinov2-small", "learned")}
    (message,) = caplog.messages
    assert f"has no {SAM2.file}: run `contour-tracker fetch-model`" in message


def test_a_second_start_builds_nothing(stand_in):
    assert restarted() is not restarted()
    assert Tiny.builds == 1


@pytest.mark.parametrize("fault", ["stale", "cut short", "one wrong byte", "cannot be written"])
def test_a_faulty_cache_only_costs_time(stand_in, fault):
    restarted()
    (path,) = (cache_folder() / "graphs").iterdir()
    data = path.read_bytes()
    if fault == "stale":
        os.utime(stand_in / DINOV2.file, (1, 1))
    elif fault == "cannot be written":
        shutil.rmtree(path.parent)
        path.parent.write_text("a file in the folder's place")
    else:
        six = np.float32(6).tobytes()
        path.write_bytes(data[:-50] if fault == "cut short" else data.replace(six, np.float32(9).tobytes()))
    restarted()
    assert Tiny.builds == 2
    assert not list(cache_folder().rglob("*.part"))


def test_telemetry_is_off_before_the_runtime_is_imported(weights):
    program = f"""
import os, sys
from contour_tracker import create_tracker
sys.addaudithook(lambda e, a: e == "import" and a[0] == "onnxruntime" and sys.exit(os.environ["ORT_DISABLE_TELEMETRY"]))
create_tracker(model={str(weights)!r})
"""
    environment = os.environ | {"ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True).stderr == b"1\n"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("my model", "my model does not exist: run `contour-tracker fetch-model --to 'my model'`"),
        ("empty", f"empty has no {DINOV2.file}: run `contour-tracker fetch-model --to empty`"),
        ("damaged", "is damaged, or is not facebook/dinov2-small: run `contour-tracker fetch-model --to "),
        (f"damaged/{DINOV2.file}", "is not a folder"),
        (Path("none"), "none does not exist"),
        ("long" * 100, "cannot read the model"),
        *((setting, "must be auto, none or a folder") for setting in ("", " ", "a\0b", None, 1)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_named_folder_that_will_not_do_is_an_error(stand_in, tmp_path, monkeypatch, setting, message):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    Path("damaged").mkdir()
    Path("damaged", DINOV2.file).write_bytes((stand_in / DINOV2.file).read_bytes()[:-1] + b"\0")
    with pytest.raises(InputError) as refusal:
        create_tracker(model=setting)
    assert message in str(refusal.value)


def test_offline_a_job_is_done_at_once_on_the_callers_thread():
    assert Model(object()).submit(threading.current_thread).result(0) is threading.current_thread()


def test_live_nobody_waits_and_a_job_that_fails_does_not_stop_the_next():
    live, gate = Model(object(), live=True), threading.Event()
    first, failing, last = (live.submit(job) for job in (lambda: gate.wait(10), lambda: 1 / 0, lambda: "done"))
    assert not last.done()
    gate.set()
    assert (first.result(10), type(failing.exception(10)), last.result(10)) == (True, ZeroDivisionError, "done")


def plain_pass(w, bgr):
    """The network in float32, step by step. It agrees with transformers' Dinov2Model to a cosine of 0.9999."""
    rows, columns = bgr.shape[0] // PATCH, bgr.shape[1] // PATCH

    def dense(x, name):
        return x @ w[f"{name}.weight"].reshape(-1, x.shape[1]).T + w[f"{name}.bias"]

    def norm(x, name):
        x = x - x.mean(axis=1, keepdims=True)
        return x / np.sqrt((x * x).mean(axis=1, keepdims=True) + 1e-6) * w[f"{name}.weight"] + w[f"{name}.bias"]

    rgb = ((bgr[..., ::-1] / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).astype(np.float32)
    patches = rgb.reshape(rows, PATCH, columns, PATCH, 3).transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
    table = w["embeddings.position_embeddings"][0]
    positions = [cv2.resize(c.reshape(37, 37), (columns, rows), interpolation=cv2.INTER_CUBIC) for c in table[1:].T]
    x = dense(patches, "embeddings.patch_embeddings.projection") + np.reshape(positions, (384, -1)).T
    x, kept = np.vstack([w["embeddings.cls_token"][0] + table[:1], x]), []
    for at in (f"encoder.layer.{layer}" for layer in range(12)):
        h = norm(x, f"{at}.norm1")
        q, k, v = (
            dense(h, f"{at}.attention.attention.{name}").reshape(-1, 6, 64).swapaxes(0, 1)
            for name in ("query", "key", "value")
        )
        scores = q @ k.swapaxes(1, 2) / 8
        attention = np.exp(scores - scores.max(axis=2, keepdims=True))
        h = (attention @ v / attention.sum(axis=2, keepdims=True)).swapaxes(0, 1).reshape(x.shape)
        x = x + dense(h, f"{at}.attention.output.dense") * w[f"{at}.layer_scale1.lambda1"]
        h = dense(norm(x, f"{at}.norm2"), f"{at}.mlp.fc1")
        h = h / 2 * (1 + np.tanh(h * (0.7978846 + 0.0356774 * h * h)))
        x = x + dense(h, f"{at}.mlp.fc2") * w[f"{at}.layer_scale2.lambda1"]
        kept.append(unit(norm(x, "layernorm")[1:]))
    return unit(np.hstack([kept[layer - 1] for layer in LAYERS]))


def picture(rows, columns):
    return cv2.resize(next(iter(Scene("clutter"))).image, (PATCH * columns, PATCH * rows), interpolation=cv2.INTER_AREA)


@pytest.mark.parametrize(("rows", "columns"), [(12, 12), (7, 16)])
def test_the_eight_bit_pass_gives_the_plain_ones_tokens(network, weights, rows, columns):
    image = picture(rows, columns)
    tokens = network.embed(image)
    assert (tokens.shape, tokens.dtype) == ((rows * columns, 384 * len(LAYERS)), np.float32)
    assert np.linalg.norm(tokens, axis=1) == pytest.approx(1, abs=1e-5)
    cosines = (tokens * plain_pass(read_weights(weights, DINOV2), image)).sum(axis=1)
    assert cosines.mean() > 0.98
    assert cosines.min() > 0.9


def test_the_pass_repeats_exactly_on_any_thread_even_for_a_blank_image(network):
    images = [picture(5, 6), np.zeros((PATCH, PATCH, 3), np.uint8)] * 2
    with ThreadPoolExecutor(2) as pool:
        for image, tokens in zip(images, list(pool.map(network.embed, images)), strict=True):
            assert np.array_equal(tokens, network.embed(image))  # which no NaN is
