"""Autosave and restarts, without ROS."""

import threading

import pytest
from discs import BLUE, GREEN, RED, box_at
from stream import Stream, at

from contour_tracker import InputError, State
from contour_tracker.tracking.saved import saver as savers
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.saved.saver import Saver

TABLE = (RED, 40, 60), (GREEN, 120, 60), (BLUE, 200, 60)


class Node(Stream):
    """One that is dropped has been killed."""

    def __init__(self, path, autosave=True):
        super().__init__()
        self.outcomes = []
        self.saver = Saver(Keeper(self.targets), TargetFolder(path), lambda: None, self.outcomes.append)
        self.saver.autosave = autosave
        self.load(on_request=False)

    def load(self, on_request=True):
        first = len(self.outcomes)
        self.saver.load(on_request, self.outcomes.append)
        self.rest()
        return self.outcomes[first]

    def save(self):
        self.saver.save(self.outcomes.append)
        return self.rest()

    def add(self, x, name="", **options):
        self.show(*TABLE)
        outcome = self.request(box_at(x, 60), name, **options)
        self.wait(outcome.done)
        self.rest()
        return outcome.result()

    def rest(self):
        """Lets it save what is due, and gives the last outcome."""
        for _ in range(2):
            self.saver.advance()
            self.saver.finish()
        return self.outcomes[-1]


def test_users_targets_come_back_lost_in_their_order_with_their_labels_and_classes(tmp_path):
    first = Node(tmp_path / "new")
    assert first.outcomes[0].problems == []
    first.add(120, "zebra", label=7), first.add(40, label=3), first.add(200, from_detector=True)
    first.targets.tracks["zebra"].category = "toy"
    first.rest()
    second = Node(tmp_path / "new")
    assert list(second.targets.labels.items()) == [("zebra", 7), ("target_1", 3)]
    assert {estimate.state for estimate in second.show(TABLE[2], times=5).values()} == {State.LOST}
    found = second.show((RED, 150, 40), (GREEN, 60, 80), times=8)
    assert at(found["zebra"], 60, 80)
    assert at(found["target_1"], 150, 40)
    assert second.targets.tracks["zebra"].category == "toy"


def test_a_removed_target_stays_away_keeps_its_files_and_its_id_and_returns_only_if_it_was_saved_on_purpose(tmp_path):
    first = Node(tmp_path)
    first.add(40, "taught"), first.save(), first.add(120)
    pictures = set(tmp_path.rglob("*.png"))
    second = Node(tmp_path)
    second.targets.remove()  # before any image has come
    second.rest()
    third = Node(tmp_path)
    assert (third.targets.states(), set(tmp_path.rglob("*.png"))) == ({}, pictures)
    assert third.add(200) == "target_2"
    done = third.load().done
    assert "loaded taught" in done
    assert "running: target_2" in done
    assert list(Node(tmp_path).targets.states()) == ["taught", "target_2"]


def test_without_autosave_only_a_request_changes_the_folder(tmp_path):
    node = Node(tmp_path, autosave=False)
    node.add(40, "kept"), node.add(120, "dropped"), node.add(200, "detected", from_detector=True)
    assert list(tmp_path.iterdir()) == []
    assert node.save() == (f"saved kept, dropped, detected in {tmp_path}", [])
    node.targets.remove("dropped")
    node.rest()
    assert len(Node(tmp_path, autosave=False).targets.states()) == 3
    node.save()
    assert list(Node(tmp_path).targets.states()) == ["kept", "detected"]


def test_closing_saves_and_what_goes_afterwards_is_not_removed(tmp_path):
    node = Node(tmp_path)
    node.add(40, "mug")
    node.targets.tracks["mug"].category = "cup"
    node.saver.close()
    node.targets.close()
    node.saver.finish()
    assert [saved.category for saved, _ in TargetFolder(tmp_path).load(on_request=False).targets] == ["cup"]


def test_what_has_not_changed_is_not_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr(savers, "PERIOD", 0)
    Node(tmp_path).add(40)
    node = Node(tmp_path)
    node.show(times=3)
    node.rest()
    assert [outcome.done.split()[0] for outcome in node.outcomes] == ["loaded"]


def test_frames_go_on_while_the_disk_hangs_and_a_failed_save_is_told_and_tried_again(tmp_path, monkeypatch):
    node, freed = Node(tmp_path), threading.Event()

    def hanging(*_):
        assert freed.wait(60)
        raise InputError("the disk is full")

    node.show(*TABLE)
    node.wait(node.request(box_at(40, 60), "mug").done)
    with monkeypatch.context() as patch:
        patch.setattr(TargetFolder, "save", hanging)
        for _ in range(3):
            node.saver.advance()
            assert at(node.show(*TABLE)["mug"], 40, 60)
        freed.set()
        assert node.rest().problems == ["the disk is full"]
    assert (node.saver.failures, len(node.outcomes)) == ({"mug"}, 2)
    monkeypatch.setattr(savers, "PERIOD", 0)
    assert node.rest().problems == []
    assert (node.saver.failures, TargetFolder(tmp_path).load().ids) == (set(), {"mug"})


def test_two_nodes_that_save_in_one_folder_do_not_overwrite_each_other(tmp_path):
    left, right = Node(tmp_path), Node(tmp_path)
    assert (left.add(40), right.add(120)) == ("target_1", "target_2")
    left.add(200, "mug"), right.add(40, "mug")
    assert "another object with that id" in right.outcomes[-1].problems[0]
    assert at(Node(tmp_path).show(*TABLE, times=8)["mug"], 200, 60)


@pytest.mark.parametrize("is_removed", [False, True])
def test_a_user_can_give_a_saved_id_to_another_object(tmp_path, is_removed):
    Node(tmp_path).add(40, "part")
    node = Node(tmp_path)
    if is_removed:
        node.targets.remove("part")
    node.add(120, "part")
    assert at(Node(tmp_path).show(*TABLE, times=8)["part"], 120, 60)
    assert at(Node(next(tmp_path.glob("part/earlier/*")), autosave=False).show(*TABLE, times=8)["part"], 40, 60)
