"""A folder of targets loses nothing: not to an id, a kill, a full disk or another process."""

import errno
import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from contour_tracker import InputError
from contour_tracker.tracking.saved import folder as folders
from contour_tracker.tracking.saved import reading
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.views import ObjectView


def views(*shades, **kind):
    return tuple(ObjectView(np.full((8, 8), shade, np.uint8), np.eye(8, dtype=bool), **kind) for shade in shades)


def shades(path, **options):
    """By id, the shades of each target's views."""
    contents = TargetFolder(path).load(**options)
    assert contents.problems == []
    return {saved.id: [int(view.image[0, 0]) for view in saved.views] for saved, _ in contents.targets}


def files(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_an_id_is_text_and_never_a_path(tmp_path):
    names = [
        "../up",
        "/etc/x",
        "a/b",
        "a\\b",
        "a_b",
        ".",
        "..",
        ".saving",
        "Mug",
        "mug",
        "MUG ",
        "\xe9",
        "e\u0301",
        "杯",
    ]
    names += [
        "🍎" * 100,
        "𠀀" * 100,
        "𠀀" * 99,
        "con",
        "earlier",
        "target.yaml",
        "no",
        "null",
        "007",
        "~",
        "a: b #c",
        " ",
    ]
    folder = TargetFolder(tmp_path / "targets")
    paths = [folder.save(SavedTarget(name, views(number))) for number, name in enumerate(names)]
    assert {path.parent for path in paths} == set(tmp_path.iterdir()) == {folder.path}
    assert len({path.name.casefold() for path in paths}) == len(names)
    assert list(shades(folder.path).items()) == [(name, [number]) for number, name in enumerate(names)]
    for name in ("", "a\nb", "x" * 101):
        with pytest.raises(InputError, match="printable characters"):
            folder.save(SavedTarget(name, views(1)))


@settings(max_examples=20)
@given(
    st.text(min_size=1, max_size=100).filter(str.isprintable), st.text(st.characters(min_codepoint=1, codec="utf-8"))
)
def test_any_id_and_class_come_back_as_they_were(tmp_path_factory, name, category):
    folder = TargetFolder(tmp_path_factory.mktemp("targets"))
    folder.save(SavedTarget(name, views(1), category))
    assert [(saved.id, saved.category) for saved, _ in folder.load().targets] == [(name, category)]


@pytest.fixture(params=["new", "updated", "replaced"])
def change(request, tmp_path):
    """A folder, a target to save in it, and the shades that the folder has before and after that."""
    folder, old = TargetFolder(tmp_path / "targets"), SavedTarget("mug", views(1, 2))
    folder.save(SavedTarget("other", views(9)))
    if request.param != "new":
        folder.save(old)
    new = replace(old, views=views(1, 3, 4)) if request.param == "updated" else SavedTarget("mug", views(1, 3, 4))
    return folder, new, shades(folder.path), {"other": [9], "mug": [1, 3, 4]}


def test_a_kill_at_any_step_leaves_a_whole_version_that_can_be_saved_over(tmp_path, monkeypatch, change):
    (folder, target, before, after), copies = change, []

    def copying(call):
        def copy_and_call(*arguments, **options):
            copies.append(shutil.copytree(folder.path, tmp_path / f"killed{len(copies)}"))
            return call(*arguments, **options)

        return copy_and_call

    with monkeypatch.context() as patch:
        for owner, name in (os, "fsync"), (os, "link"), (Path, "replace"), (Path, "rename"), (Path, "unlink"):
            patch.setattr(owner, name, copying(getattr(owner, name)))
        folder.save(target)
    assert [version for version, _ in itertools.groupby(map(shades, copies))] == [before, after]
    for copy in copies:
        path = TargetFolder(copy).save(target)
        assert shades(copy) == after
        assert len(list(path.glob("*.png"))) == 6
        assert list(copy.glob(".*")) == list(path.glob(".*")) == []


def test_a_full_disk_leaves_the_earlier_version_and_no_litter(monkeypatch, change):
    (folder, target, before, after), write = change, folders.write_durably
    earlier = set(files(folder.path))
    for room in itertools.count():
        calls = itertools.count()

        def filling(path, data, calls=calls, room=room):
            with monkeypatch.context() as patch:
                if next(calls) >= room:
                    patch.setattr(os, "fsync", no_space)
                write(path, data)

        monkeypatch.setattr(folders, "write_durably", filling)
        try:
            folder.save(target)
            break
        except InputError as error:
            message = str(error)
        assert f"cannot save mug in {folder.path} (No space left on device)" in message
        assert shades(folder.path) == before
        assert set(files(folder.path)) == earlier
    assert room == 7
    assert shades(folder.path) == after


def no_space(_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_reader_that_a_save_overtakes_reads_the_new_version(tmp_path, monkeypatch):
    folder, target, decode = TargetFolder(tmp_path), SavedTarget("mug", views(1, 2)), reading._png
    folder.save(target)

    def overtaken(*arguments):
        monkeypatch.setattr(reading, "_png", decode)
        folder.save(replace(target, views=views(3)))
        return decode(*arguments)

    monkeypatch.setattr(reading, "_png", overtaken)
    assert shades(tmp_path) == {"mug": [3]}


def test_writers_at_the_same_time_keep_each_others_photos(tmp_path):
    target = SavedTarget("mug")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: TargetFolder(tmp_path).save(replace(target, views=views(n, is_taught=True))), range(8)))
    assert sorted(shades(tmp_path)["mug"]) == list(range(8))


def test_another_object_under_a_saved_id_sets_the_earlier_one_aside(tmp_path):
    folder = TargetFolder(tmp_path)
    path = folder.save(SavedTarget("mug", views(0))).rename(tmp_path / "my favourite")
    with pytest.raises(InputError, match="another object with that id"):
        folder.save(SavedTarget("mug", views(1)), may_replace=False)
    for shade in range(1, 7):
        assert folder.save(SavedTarget("mug", views(shade), is_autosaved=True)) == path
    assert shades(tmp_path) == {"mug": [6]}
    assert [shades(earlier)["mug"] for earlier in sorted(path.glob("earlier/*"))] == [[0], [3], [4], [5]]


def test_what_cannot_be_read_is_not_overwritten(tmp_path):
    folder = TargetFolder(tmp_path)
    (folder.save(SavedTarget("mug", views(1))) / "target.yaml").write_text("format: 2")
    before = files(tmp_path)
    with pytest.raises(InputError, match="newer"):
        folder.read("mug")
    with pytest.raises(InputError, match="newer"):
        TargetFolder(tmp_path / "mug").save(SavedTarget("mug", views(2)), in_place=True)
    assert folder.save(SavedTarget("mug", views(2))).name == "mug-2"
    assert before.items() <= files(tmp_path).items()


def test_of_a_folder_and_its_copy_the_copy_is_refused_and_other_files_are_passed_over(tmp_path):
    shutil.copytree(TargetFolder(tmp_path).save(SavedTarget("mug", views(1))), tmp_path / "a copy")
    (tmp_path / "photos").mkdir()
    (tmp_path / "notes.txt").touch()
    contents = TargetFolder(tmp_path).load()
    (problem,) = contents.problems
    assert len(contents.targets) == 1
    assert f"'mug' in {tmp_path / 'a copy'}: {tmp_path / 'mug'} has the id" in problem


def test_only_the_oldest_removed_targets_that_nobody_asked_to_keep_are_deleted(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_MOST_REMOVED", 2)
    folder, junk = TargetFolder(tmp_path), [SavedTarget(f"click{n}", views(n), is_autosaved=True) for n in range(4)]
    launched = SavedTarget("launched", views(8), is_autosaved=True, initial_prompts=("initial_point=1,2",))
    folder.save(SavedTarget("reused", views(6)))
    for target in SavedTarget("taught", views(9)), SavedTarget("reused", views(7), is_autosaved=True), launched, *junk:
        folder.save(target)
        folder.set_removed(target, True)
    assert {path.name for path in tmp_path.iterdir()} == {"taught", "reused", "launched", "click2", "click3"}
    assert (shades(tmp_path, on_request=False), shades(tmp_path)) == ({}, {"taught": [9]})
