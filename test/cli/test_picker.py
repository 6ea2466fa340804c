"""The window of `track`, driven by matplotlib's own events on a canvas that needs no screen."""

import cv2
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from support import disc

from contour_tracker.cli import track
from contour_tracker.cli.picker import Picker, Selection
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import coverage
from contour_tracker.io.recordings import Shot
from contour_tracker.models.model import Model

SHAPE = (90, 160)
MUG, HANDLE, BALL = disc(SHAPE, (30, 45), 14), disc(SHAPE, (50, 45), 9), disc(SHAPE, (120, 30), 12)
IMAGE = np.random.default_rng(0).normal(110, 3, (*SHAPE, 3)).astype(np.uint8)
IMAGE[HANDLE], IMAGE[MUG], IMAGE[BALL] = (40, 220, 230), (40, 50, 220), (230, 90, 30)


class Hand:
    def __init__(self, shot, model):
        self.figure, self.selection = Figure(), Selection(shot, model)
        self.canvas = FigureCanvasAgg(self.figure)
        self.canvas.draw_idle = lambda: None  # drawing is slow, and the artists tell what would be drawn
        self.picker = Picker(self.figure, self.selection)

    def click(self, start, end=None, button=1):
        for name, point in (("button_press_event", start), ("button_release_event", end or start)):
            x, y = self.figure.axes[0].transData.transform(point)
            self.canvas.callbacks.process(name, MouseEvent(name, self.canvas, x, y, button))

    def press(self, key):
        self.canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", self.canvas, key))

    def shows_tint(self, x, y):
        return tuple(self.figure.axes[0].images[0].get_array()[y, x]) != tuple(IMAGE[y, x, ::-1])

    @property
    def status(self):
        return self.figure.texts[-1].get_text()


@pytest.fixture
def hand():
    return Hand(Shot(0, 0, "camera", IMAGE), Model())


def test_the_mask_follows_each_click_and_undo_takes_one_back(hand):
    hand.click((16, 31), (44, 59))
    assert hand.selection.current.shape == Box(16, 31, 29, 29)
    assert hand.shows_tint(30, 45) and not hand.shows_tint(54, 45)
    hand.click((53, 45))
    assert hand.shows_tint(30, 45) and hand.shows_tint(54, 45)
    hand.click((53, 45), button=3)
    assert hand.shows_tint(30, 45) and not hand.shows_tint(54, 45)
    hand.press("u")
    assert hand.shows_tint(54, 45)


def test_slips_are_explained_in_the_window_and_mark_nothing(hand):
    hand.click((30, 45), button=3)
    assert "click on the object first" in hand.status
    hand.canvas.widgetlock(object())  # as the zoom tool does
    hand.click((10, 10), (60, 60))
    hand.press("enter")
    assert "mark an object first" in hand.status
    assert not hand.picker.is_confirmed


def test_the_saved_prompts_give_what_the_window_showed_and_replay_alike(run, tmp_path, monkeypatch, caplog):
    shown = []

    def pick_objects(shot, model):
        hand = Hand(shot, model)
        hand.click((30, 45))
        hand.click((53, 45))
        hand.press("n")
        hand.click((134, 44), (106, 16))
        hand.press("n")
        hand.press("enter")
        assert hand.picker.is_confirmed
        shown.extend(coverage([c.points for c in d.contours], SHAPE) for d in hand.selection.drawings())
        return hand.selection.items

    monkeypatch.setattr(track, "pick_objects", pick_objects)
    (frames := tmp_path / "frames").mkdir()
    for n in range(3):
        cv2.imwrite(str(frames / f"{n}.png"), np.roll(IMAGE, n - 1, axis=1))
    out = tmp_path / "out"
    command = ("track", frames, "--start-frame", 1, "--set", "model=none", "--out", out, "--overwrite")
    assert f"--prompts {out / 'prompts.yaml'}" in run(*command).out
    labels, table = cv2.imread(str(out / "masks/00001.png"), cv2.IMREAD_UNCHANGED), (out / "tracks.csv").read_text()
    assert [np.abs(drawn - (labels == label)).max() < 0.9 for label, drawn in enumerate(shown, 1)] == [True, True]

    run(*command, "--prompts", out / "prompts.yaml")
    assert ((out / "tracks.csv").read_text(), caplog.messages) == (table, [])
    run(*command, "--box", "16,31,29,29", "--end-frame", 1)
    assert "earlier run's clicks, and was kept" in caplog.text
