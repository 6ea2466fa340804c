"""`contour-tracker fetch-model`, against a hub on this machine that serves small stand-ins for the weights."""

import hashlib
import io
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from tqdm import tqdm

from contour_tracker.cli import fetch_model
from contour_tracker.cli.program import BAD_INPUT, INTERRUPTED, main
from contour_tracker.models import fetching
from contour_tracker.models.weights import DINOV2, SAM2, default_folder

FIRST, SECOND = (np.random.default_rng(seed).bytes(40_000) for seed in (0, 1))
BOTH = {"model.safetensors": FIRST, "sam2.1-hiera-tiny.safetensors": SECOND}
PINNED = {
    "/facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors": "/first",
    "/facebook/sam2.1-hiera-tiny/resolve/de431c4043854a71d8101e17995dfe596bf101a5/model.safetensors": "/second",
}


class Hub(BaseHTTPRequestHandler):
    """Like the real one, it redirects to where a file is stored. Each request for the first file takes one fault."""

    def do_GET(self):
        hub = self.server
        if self.path in PINNED:
            return self.answer(hub.redirect, Location=PINNED[self.path])
        start = int(re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", "bytes=0-"))[1])
        hub.requests.append((self.path, start))
        fault = hub.faults.pop(0) if hub.faults and self.path == "/first" else {}
        if "status" in fault:
            return self.answer(fault["status"], **fault.get("headers", {}))
        start *= hub.has_ranges
        body = fault.get("body", hub.files[self.path])[start:]
        self.answer(206 if start else 200, len(body))
        self.wfile.write(body[: fault.get("cut")])
        return hub.ending.wait(10 * fault.get("hang", 0))

    def answer(self, status, length=0, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length, **headers}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def hub(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.files, server.redirect, server.has_ranges = {"/first": FIRST, "/second": SECOND}, 302, True
        server.requests, server.faults, server.pauses, server.ending = [], [], [], threading.Event()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("HF_HUB_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        for name, real, data in (("DINOV2", DINOV2, FIRST), ("SAM2", SAM2, SECOND)):
            small = real._replace(size=len(data), sha256=hashlib.sha256(data).hexdigest())
            monkeypatch.setattr(fetch_model, name, small)
        monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=server.pauses.append))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.ending.set()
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


def contents(folder=None):
    return {path.name: path.read_bytes() for path in (folder or default_folder()).iterdir()}


def starts(hub):
    return [start for path, start in hub.requests if path == "/first"]


@pytest.mark.parametrize("redirect", [302, 307, 308])
def test_the_pinned_revisions_go_to_the_cache_once(hub, fetch, tmp_path, redirect):
    folder, hub.redirect = tmp_path / "cache" / "contour_tracker" / "dinov2-small", redirect
    assert fetch() == f"Fetched dinov2-small to {folder}\nFetched sam2.1-tiny to {folder}\n"
    assert fetch().count(f"is already in {folder}\n") == 2
    assert contents(folder) == BOTH
    assert hub.requests == [("/first", 0), ("/second", 0)]


def test_to_makes_a_folder_and_says_how_to_use_it(fetch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"set model to {tmp_path / 'robot' / 'model'}\n" in fetch("--to", "robot/model")
    assert contents(tmp_path / "robot" / "model") == BOTH
    assert not default_folder().exists()


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(fetching, "tqdm", partial(tqdm, mininterval=0, miniters=1))
    assert main(["fetch-model"]) == 0
    assert re.findall(r"([\w.-]+): 100%", terminal.getvalue()) == ["dinov2-small", "sam2.1-tiny"]


def test_only_a_damaged_file_is_fetched_again(hub, fetch, tmp_path):
    (tmp_path / DINOV2.file).write_bytes(FIRST[::-1])
    (tmp_path / SAM2.file).write_bytes(SECOND)
    fetch("--to", tmp_path)
    assert (contents(tmp_path), hub.requests) == (BOTH, [("/first", 0)])


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_download_that_is_cut_or_falls_silent_resumes(hub, fetch, monkeypatch, has_ranges):
    monkeypatch.setattr(fetching, "_PATIENCE", 0.5)
    hub.faults, hub.has_ranges = [{"cut": 5_000}, {"cut": 7_000, "hang": True}], has_ranges
    fetch()
    assert (contents(), starts(hub)) == (BOTH, [0, 5_000, 12_000 if has_ranges else 7_000])


def test_a_poor_link_may_be_cut_any_number_of_times_while_it_gets_further(hub, fetch):
    hub.faults = [{"cut": 4_000}] * 10
    fetch()
    assert (contents(), hub.pauses) == (BOTH, [1] * 9)


def test_a_busy_hub_is_asked_again_after_the_pause_that_it_names(hub, fetch):
    hub.faults = [{"status": 429, "headers": {"Retry-After": pause}} for pause in (7, 9999, "Fri, 1 Jan 2100")]
    hub.faults.append({"status": 503})
    fetch()
    assert (contents(), hub.pauses) == (BOTH, [7, 60, 4, 8])


@pytest.mark.parametrize(("left", "asked"), [(FIRST[:9], [9]), (b"damaged", [7, 0]), (FIRST, [])], ids=list("abc"))
def test_what_a_killed_run_left_is_used_if_it_is_good_and_never_stays(hub, fetch, tmp_path, left, asked):
    (tmp_path / f"{DINOV2.file}.part").write_bytes(left)
    (tmp_path / f"{DINOV2.file}.1234.part").touch()
    fetch("--to", tmp_path)
    assert (contents(tmp_path), starts(hub)) == (BOTH, asked)


def test_two_runs_at_once_download_one_copy(hub, tmp_path):
    with ThreadPoolExecutor() as pool:
        fetched = list(pool.map(fetching.fetch_weights, [tmp_path] * 4, [fetch_model.DINOV2] * 4))
    assert (sum(fetched), starts(hub), contents(tmp_path)) == (1, [0], {DINOV2.file: FIRST})


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([{"body": FIRST[::-1]}], "wrong checksum"),
        ([{"body": FIRST[:15_000]}] * 5, "stopped after 15,000 of 40,000 bytes"),
        ([{"status": 404}], "404 Not Found"),
        ([{"status": 500}] * 5, "500 Internal Server Error"),
    ],
    ids=["altered", "cut short", "missing", "broken"],
)
def test_a_bad_download_leaves_only_the_other_model_and_the_next_one_works(hub, fetch, faults, cause):
    hub.faults = list(faults)
    assert re.search(f"could not get dinov2-small: .*{cause}", fetch(refused=True))
    assert contents() == {SAM2.file: SECOND}
    fetch()
    assert contents() == BOTH


def test_offline_nothing_is_asked_and_a_folder_with_only_dinov2_still_passes(hub, fetch, monkeypatch, caplog):
    monkeypatch.setenv("HF_HUB_OFFLINE", "true")
    assert "HF_HUB_OFFLINE" in fetch(refused=True)
    (default_folder() / DINOV2.file).write_bytes(FIRST)
    fetch()
    assert "sam2.1-tiny is still missing" in caplog.text
    assert hub.requests == []


def test_with_no_network_it_gives_up_at_once(hub, fetch):
    hub.shutdown()
    hub.server_close()
    assert re.search("dinov2-small and sam2.1-tiny: .*check the network.*--to DIR", fetch(refused=True))
    assert (hub.pauses, contents()) == ([], {})


@pytest.mark.parametrize("during", ["tqdm.tqdm.update", "pathlib.Path.replace"], ids=["downloading", "writing"])
def test_ctrl_c_leaves_nothing(monkeypatch, during):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(during, interrupt)
    assert main(["fetch-model"]) == INTERRUPTED
    assert contents() == {}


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
