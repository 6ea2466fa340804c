"""`contour-tracker fetch-model`, against a hub on this machine that serves a small stand-in for the weights."""

import hashlib
import io
import os
import re
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from tqdm import tqdm

from contour_tracker.cli.program import BAD_INPUT, INTERRUPTED, main
from contour_tracker.models import weights
from contour_tracker.models.weights import FILE, default_folder

CONTENT = np.random.default_rng(0).bytes(40_000)
PINNED = "/facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors"


class Hub(BaseHTTPRequestHandler):
    """Like the real one, it redirects to where the file is stored."""

    def do_GET(self):
        hub = self.server
        hub.requests.append(self.path)
        self.send_response(302 if self.path == PINNED else hub.status)
        self.send_header("Location", "/storage")
        self.send_header("Content-Length", "0" if self.path == PINNED else str(max(len(CONTENT), len(hub.body))))
        self.end_headers()
        if self.path != PINNED:
            self.wfile.write(hub.body)
            hub.hanging_up.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def hub(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.requests, server.status, server.body, server.hanging_up = [], 200, CONTENT, threading.Event()
        server.hanging_up.set()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setattr(weights, "SIZE", len(CONTENT))
        monkeypatch.setattr(weights, "SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(weights, "_CHUNK", len(CONTENT) // 4)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.hanging_up.set()
        server.shutdown()


@pytest.fixture
def fetch(capsys):
    """Runs the command, and returns what it printed. A refusal must be one line."""

    def fetch(*arguments, refused=False):
        assert main(["fetch-model", *map(str, arguments)]) == BAD_INPUT * refused
        out, err = capsys.readouterr()
        assert len(err.splitlines()) == refused
        return err if refused else out

    return fetch


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_pinned_revision_goes_to_the_cache_once(hub, fetch, tmp_path):
    folder = tmp_path / "cache" / "contour_tracker" / "dinov2-small"
    assert fetch() == f"Fetched the model to {folder}\n"
    assert fetch() == f"The model is already in {folder}\n"
    assert contents(folder) == {FILE: CONTENT}
    assert hub.requests == [PINNED, "/storage"]


def test_to_makes_a_folder_and_says_how_to_use_it(fetch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"set model to {tmp_path / 'robot' / 'model'}\n" in fetch("--to", "robot/model")
    assert contents(tmp_path / "robot" / "model") == {FILE: CONTENT}
    assert not default_folder().exists()


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(weights, "tqdm", partial(tqdm, mininterval=0, miniters=1))
    assert main(["fetch-model"]) == 0
    assert re.findall(r"(\d+)%", terminal.getvalue()) == ["0", "25", "50", "75", "100"]


def test_a_damaged_file_is_fetched_again(fetch, tmp_path):
    (tmp_path / FILE).write_bytes(CONTENT[::-1])
    assert fetch("--to", tmp_path).startswith("Fetched")
    assert contents(tmp_path) == {FILE: CONTENT}


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, CONTENT[::-1], "wrong checksum"),
        (200, CONTENT + b"more", "wrong checksum"),
        (200, CONTENT[:15_000], "stopped after 15,000 of 40,000 bytes"),
        (404, b"", "Not Found"),
    ],
    ids=["altered", "too long", "cut short", "missing"],
)
def test_a_bad_download_leaves_nothing_and_the_next_one_works(hub, fetch, status, body, cause):
    hub.status, hub.body = status, body
    assert cause in fetch(refused=True)
    assert contents(default_folder()) == {}
    hub.status, hub.body = 200, CONTENT
    assert fetch().startswith("Fetched")


def test_a_hub_that_falls_silent_is_given_up(hub, fetch, monkeypatch):
    monkeypatch.setattr(weights, "_PATIENCE", 0.3)
    hub.body = CONTENT[:15_000]
    hub.hanging_up.clear()
    assert re.search("timed out.*--to DIR", fetch(refused=True))
    assert contents(default_folder()) == {}


@pytest.mark.parametrize("during", ["tqdm.tqdm.update", "pathlib.Path.replace"], ids=["downloading", "writing"])
def test_ctrl_c_leaves_nothing(monkeypatch, during):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(during, interrupt)
    assert main(["fetch-model"]) == INTERRUPTED
    assert contents(default_folder()) == {}


@pytest.mark.parametrize(("to", "cause"), [("file", "is a file"), ("file/model", "cannot write")])
def test_a_file_in_the_way_is_refused_before_any_download(hub, fetch, tmp_path, to, cause):
    (tmp_path / "file").touch()
    assert cause in fetch("--to", tmp_path / to, refused=True)
    assert hub.requests == []


def test_an_unwritable_folder_is_refused_before_any_download(hub, fetch, tmp_path):
    (folder := tmp_path / "locked").mkdir(0o555)
    if os.access(folder, os.W_OK):
        pytest.skip("this user may write anywhere")
    assert re.search("cannot write .*Permission denied.*--to", fetch("--to", folder, refused=True))
    assert hub.requests == []
