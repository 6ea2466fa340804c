"""`contour-tracker fetch-model`, against a hub on this machine that serves small stand-ins for the weights."""

import hashlib
import io
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from tqdm import tqdm

from contour_tracker.cli import fetch_model
from contour_tracker.cli.program import BAD_INPUT, INTERRUPTED, main
from contour_tracker.models import fetching
from contour_tracker.models import hub as hub_module
from contour_tracker.models.graph_cache import cached
from contour_tracker.models.runtime import Parts
from contour_tracker.models.weights import DINOV2, SAM2, default_folder

FIRST, SECOND = (np.random.default_rng(seed).bytes(40_000) for seed in (0, 1))
BOTH = {"model.safetensors": FIRST, "sam2.1-hiera-tiny.safetensors": SECOND}
PARTS = Parts({"graph": b"nodes"}, {"table": np.arange(3.0)})
PINNED = {
    "/facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors": "/first",
    "/facebook/sam2.1-hiera-tiny/resolve/de431c4043854a71d8101e17995dfe596bf101a5/model.safetensors": "/second",
}


class Hub(BaseHTTPRequestHandler):
    """Like the real one, it redirects to where a file is stored. Each request for the first file takes one fault."""

    def do_GET(self):
        hub = self.server
        hub.tokens.append(self.headers.get("Authorization"))
        if self.headers.get("Authorization") == "Bearer hf_expired":
            return self.answer(401)
        if self.path in PINNED:
            return self.answer(hub.redirect, Location=hub.storage + PINNED[self.path])
        start = int(re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", "bytes=0-"))[1])
        hub.requests.append((self.path, start))
        fault = hub.faults.pop(0) if hub.faults and self.path == "/first" else {}
        if "status" in fault:
            return self.answer(fault["status"], **fault.get("headers", {}))
        start *= hub.has_ranges and "page" not in fault
        body = fault.get("page") or fault.get("body", hub.files[self.path])[start:]
        self.answer(206 if start else 200, len(body), **fault.get("headers", {}))
        self.wfile.write(body[: fault.get("cut")])
        return hub.ending.wait(10 * fault.get("hang", 0))

    def answer(self, status, length=0, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length, **headers}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.files, server.redirect, server.has_ranges = {"/first": FIRST, "/second": SECOND}, 302, True
        server.requests, server.faults, server.pauses, server.ending = [], [], [], threading.Event()
        server.tokens, server.storage = [], ""
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.ending.set()
        server.shutdown()


@pytest.fixture(autouse=True)
def hub(monkeypatch, tmp_path):
    with serving() as server:
        monkeypatch.delenv("HF_TOKEN", raising=False)
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("HF_HUB_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        for name, real, data in (("DINOV2", DINOV2, FIRST), ("SAM2", SAM2, SECOND)):
            small = real._replace(size=len(data), sha256=hashlib.sha256(data).hexdigest())
            monkeypatch.setattr(fetch_model, name, small)
        monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=server.pauses.append))
        yield server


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
    folder, hub.redirect = tmp_path / "cache" / "contour_tracker" / "models", redirect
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
    monkeypatch.setattr(hub_module, "_PATIENCE", 0.5)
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
    assert (contents(), hub.pauses) == (BOTH, [7, 301, 4, 8])


def test_a_rate_limit_is_waited_out_and_the_wait_is_announced(hub, fetch, caplog):
    limits = ('"resolvers";r=0;t=137', '"api";r=9;t=250, "resolvers"; t=20; r=0', "soon")
    hub.faults = [{"status": 429, "headers": {"RateLimit": limit}} for limit in limits]
    fetch()
    assert (contents(), hub.pauses) == (BOTH, [138, 21, 4])
    assert re.match("waiting for 138 s.*HF_TOKEN", caplog.messages[0])


def test_the_token_goes_to_the_hub_and_not_to_where_it_stores_the_files(hub, fetch, monkeypatch, tmp_path):
    monkeypatch.setenv("HF_TOKEN", "hf_madeup\n")
    fetch()
    with serving() as storage:
        hub.storage = f"http://127.0.0.1:{storage.server_port}"
        fetch("--to", tmp_path / "again")
    assert (hub.tokens, storage.tokens) == (["Bearer hf_madeup"] * 6, [None] * 2)


@pytest.mark.parametrize("token", ["hf_expired", "hf_made\nup"])
def test_a_bad_token_is_left_out_and_is_not_shown(hub, fetch, monkeypatch, caplog, token):
    monkeypatch.setenv("HF_TOKEN", token)
    fetch()
    assert (contents(), "without HF_TOKEN" in caplog.text, "hf_" in caplog.text) == (BOTH, True, False)


@pytest.mark.parametrize(
    "fault",
    [
        {"page": b"\n<!DOCTYPE html><title>Sign in</title>"},
        {"page": b"Accept the terms" * 9000, "headers": {"Content-Type": "text/html; charset=utf-8"}},
        {"page": b'{"error": "blocked"}', "headers": {"Content-Type": "application/json"}},
        {"status": 511},
    ],
    ids=["unmarked", "long", "json", "511"],
)
def test_a_sign_in_page_is_named_at_once_and_spoils_nothing(hub, fetch, fault):
    hub.faults = [{"cut": 39_000}, fault]
    assert "a web page came" in fetch(refused=True)
    hub.faults = [{"headers": {"Content-Type": "text/plain"}}]  # as a mirror may label the file
    fetch()
    assert (contents(), starts(hub), hub.pauses) == (BOTH, [0, 39_000, 39_000], [1])


def test_models_under_the_folders_former_name_are_found_and_completed(hub, fetch, tmp_path):
    (former := tmp_path / "cache" / "contour_tracker" / "dinov2-small").mkdir(parents=True)
    former.with_name("models").mkdir()
    assert default_folder().name == "models"
    (former / DINOV2.file).write_bytes(FIRST)
    fetch()
    assert (default_folder(), contents(), hub.requests) == (former, BOTH, [("/second", 0)])


def test_a_user_without_a_home_gets_no_folder_named_tilde(hub, fetch, monkeypatch, tmp_path):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(os.path, "expanduser", str)
    monkeypatch.chdir(tmp_path)
    assert "no home" in fetch(refused=True)
    assert cached("net", 1, lambda: PARTS) is PARTS
    assert list(tmp_path.iterdir()) == []


def test_a_flipped_bit_anywhere_in_the_graph_cache_is_noticed(tmp_path):
    cached("net", 1, lambda: PARTS)
    assert cached("net", 1, pytest.fail).graphs == PARTS.graphs
    (path,) = (tmp_path / "cache" / "contour_tracker" / "graphs").iterdir()
    sound = path.read_bytes()
    for index in range(0, len(sound), 7):
        path.write_bytes(sound[:index] + bytes([sound[index] ^ 1 << index % 8]) + sound[index + 1 :])
        assert cached("net", 1, lambda: PARTS) is PARTS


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
    ("faults", "cause", "kept"),
    [
        ([{"body": FIRST[::-1]}], "wrong checksum", 0),
        ([{"body": FIRST[:15_000]}] * 5, "stopped after 15,000 of 40,000 bytes", 15_000),
        ([{"status": 404}], "404 Not Found", 0),
        ([{"status": 500}] * 5, "500 Internal Server Error", 0),
    ],
    ids=["altered", "cut short", "missing", "broken"],
)
def test_a_bad_download_leaves_the_other_model_and_its_sound_part_and_the_next_one_works(
    hub, fetch, faults, cause, kept
):
    hub.faults = list(faults)
    assert re.search(f"could not get dinov2-small: .*{cause}", fetch(refused=True))
    assert contents() == {SAM2.file: SECOND} | ({f"{DINOV2.file}.part": FIRST[:kept]} if kept else {})
    fetch()
    assert (contents(), starts(hub)[-1]) == (BOTH, kept)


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
    (default_folder() / DINOV2.file).write_bytes(FIRST)
    (default_folder() / f"{SAM2.file}.part").write_bytes(SECOND[:9])
    fetch()
    assert (hub.pauses, len(contents())) == ([], 2)


@pytest.mark.parametrize("during", ["tqdm.tqdm.update", "pathlib.Path.replace"], ids=["downloading", "writing"])
def test_ctrl_c_leaves_no_model_but_a_part_to_resume(monkeypatch, during):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(during, interrupt)
    assert main(["fetch-model"]) == INTERRUPTED
    ((name, data),) = contents().items()
    assert (name, FIRST.startswith(data)) == (f"{DINOV2.file}.part", True)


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
