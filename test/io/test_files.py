import cv2
import numpy as np
import pytest
from PIL import Image, TiffImagePlugin
from support import disc

from contour_tracker import InputError
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from contour_tracker.io.recordings import open_recording

MASK = disc((60, 80), (25, 28), 15)
OTHER = disc((60, 80), (60, 30), 9)
BYTES = MASK.astype(np.uint8)
PHOTO = np.random.default_rng(0).integers(0, 256, (60, 80, 3), np.uint8)


def with_palette(indices, palette):
    picture = Image.fromarray(indices).convert("P")
    picture.putpalette(palette)
    return picture


MASK_FILES = {
    "zero_one.png": Image.fromarray(BYTES),
    "zero_255.PNG": Image.fromarray(BYTES * 255),
    "one_bit.png": Image.fromarray(MASK),
    "palette.png": with_palette(BYTES, [0, 0, 0, 128, 0, 0]),
    "reordered_palette.png": with_palette(1 - BYTES, [255, 255, 255, 0, 0, 0]),
    "red.png": Image.fromarray(BYTES[..., None] * np.uint8([255, 0, 0])),
    "white.bmp": Image.fromarray(BYTES[..., None] * np.uint8([255, 255, 255])),
    "opaque.png": Image.fromarray(np.dstack([BYTES * 255] * 3 + [np.full_like(BYTES, 255)])),
    "black_on_clear.png": Image.fromarray(np.dstack([BYTES * 0] * 3 + [BYTES * 255])),
    "cut_out_photo.png": Image.fromarray(np.dstack([PHOTO, BYTES * 255])),
    "sixteen_bit.png": Image.fromarray(BYTES.astype(np.uint16) * 65535),
    "sixteen_bit_one.png": Image.fromarray(BYTES.astype(np.uint16)),
    "float.tiff": Image.fromarray(MASK.astype(np.float32)),
    "soft.png": Image.fromarray(cv2.GaussianBlur(BYTES * 255, (0, 0), 0.7)),
    "soft_palette.gif": Image.fromarray(cv2.GaussianBlur(BYTES * 255, (0, 0), 0.7)).convert("RGB").quantize(32),
    "soft_and_wide.png": Image.fromarray(cv2.GaussianBlur(BYTES * 255, (0, 0), 1.5)),
    "red_on_white.png": Image.fromarray(255 - BYTES[..., None] * np.uint8([0, 255, 255])),
    "viridis.png": Image.fromarray(np.uint8([[68, 1, 84, 255], [253, 231, 36, 255]])[BYTES]),
    "lossy viridis.jpg": Image.fromarray(np.uint8([[68, 1, 84], [253, 231, 36]])[BYTES]),
    "with_void.png": with_palette(np.uint8(MASK + 255 * OTHER), [0, 0, 0, *[200] * 765]),
    "lossy.jpg": Image.fromarray(BYTES * 255),
    "lossy red.JPEG": Image.fromarray(BYTES[..., None] * np.uint8([255, 0, 0])),
}


@pytest.mark.parametrize("name", MASK_FILES)
def test_a_mask_is_read_however_it_was_saved(tmp_path, caplog, name):
    MASK_FILES[name].save(tmp_path / name)
    labels = read_labels(tmp_path / name)
    assert np.unique(labels).tolist() == [0, 1]
    assert np.count_nonzero((labels > 0) != MASK) <= (20 if name.startswith(("lossy", "soft")) else 0)
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["photo.png", "photo.jpg"])
def test_a_photo_given_as_the_mask_is_warned_of(tmp_path, caplog, name):
    Image.fromarray(PHOTO).save(tmp_path / name)
    read_labels(tmp_path / name)
    assert f"{name} looks like a photograph" in caplog.text


def test_grey_values_are_kept_and_colours_keep_their_numbers_across_frames(tmp_path):
    Image.fromarray(np.uint8(3 * MASK + 200 * OTHER)).save(tmp_path / "grey.png")
    assert np.array_equal(read_labels(tmp_path / "grey.png"), 3 * MASK + 200 * OTHER)
    red, blue = MASK[..., None] * np.uint8([255, 0, 0]), OTHER[..., None] * np.uint8([0, 0, 255])
    Image.fromarray(red + blue).save(tmp_path / "both.png")
    Image.fromarray(red).save(tmp_path / "red.png")
    numbering = {}
    both, alone = (read_labels(tmp_path / name, numbering) for name in ("both.png", "red.png"))
    assert both[MASK][0] == alone[MASK][0] != both[OTHER][0]


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "does not exist"), (b"", "cannot read"), (b"text", "cannot read")]
)
def test_an_unreadable_mask_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "mask.png").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_labels(tmp_path / "mask.png")


def test_soft_edged_objects_of_different_colours_stay_apart(tmp_path):
    picture = MASK[..., None] * np.uint8([255, 0, 0]) + OTHER[..., None] * np.uint8([0, 0, 90])
    Image.fromarray(cv2.GaussianBlur(picture, (3, 3), 0)).save(tmp_path / "soft.png")
    labels = read_labels(tmp_path / "soft.png")
    assert np.count_nonzero(labels != 2 * MASK + OTHER) < 60


def test_frames_named_by_stamps_come_in_time_order(tmp_path):
    names = ["7.05.png", "7.1.png", "7.15.png", "7.2.png", "10.0.png"]
    for name in names:
        (tmp_path / name).touch()
    assert [path.name for path in image_files(tmp_path)] == names


def test_photos_and_masks_are_turned_upright_alike(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(BYTES * 255).save(tmp_path / "photo.jpg", exif=exif)
    upright = np.rot90(MASK, -1)
    assert np.array_equal(read_image(tmp_path / "photo.jpg") > 127, upright)
    assert np.array_equal(read_labels(tmp_path / "photo.jpg") > 0, upright)


def test_a_folder_is_read_in_natural_order_without_its_stray_files(tmp_path, caplog):
    folder = tmp_path / "mes vidéos 日本"
    (folder / "thumbs.png").mkdir(parents=True)
    names = ["Frame 1.PNG", "frame 2.png", "frame 10.Png"]
    for value, name in enumerate(names):
        Image.fromarray(np.full((4, 4), value, np.uint8)).save(folder / name, "PNG")
    for stray in ("._frame 1.png", ".DS_Store", "Thumbs.db", "notes.txt"):
        (folder / stray).write_text("x")
    assert [path.name for path in image_files(folder)] == names
    assert [shot.image[0, 0] for shot in open_recording(folder).shots()] == [0, 1, 2]
    assert caplog.text == ""


def test_a_folder_with_two_series_of_images_is_warned_of(tmp_path, caplog):
    for name in ("0_color.jpg", "0_depth.png", "1_color.jpg", "1_depth.png"):
        Image.fromarray(PHOTO).save(tmp_path / name)
    next(open_recording(tmp_path).shots())
    assert "mixes names like 0_color.jpg and 0_depth.png:" in caplog.text


def test_a_broken_frame_is_skipped_and_the_rest_keep_their_numbers(tmp_path, caplog):
    for number in range(3):
        Image.fromarray(PHOTO).save(tmp_path / f"{number}.png")
    (tmp_path / "1.png").write_bytes(b"")
    assert [shot.number for shot in open_recording(tmp_path).shots()] == [0, 2]
    assert "skipped frame 1" in caplog.text


THIRD = disc((60, 80), (55, 50), 6)
LOSSY = {
    "a.jpg": {},
    "poor.jpg": {"quality": 40},
    "a.webp": {"quality": 70},
    "a.tif": {"compression": "jpeg"},
    "a.jp2": {"irreversible": True, "quality_layers": [12]},
    "a.avif": {},
}
PALETTES = {
    "bright": [(0, 0, 0), (255, 0, 0), (0, 255, 0), (0, 0, 255)],
    "davis": [(0, 0, 0), (128, 0, 0), (0, 128, 0), (128, 128, 0)],
    "greys": [(0, 0, 0), (255, 255, 255), (170, 170, 170), (85, 85, 85)],
    "on white": [(255, 255, 255), (255, 0, 0), (0, 160, 0), (0, 0, 255)],
}


def assert_objects(labels, *objects):
    assert len(np.unique(labels)) == len(objects) + 1
    for wanted in objects:
        found = labels == np.median(labels[wanted])
        assert (found & wanted).sum() > 0.85 * (found | wanted).sum()
        assert labels[found].all()


@pytest.mark.parametrize("palette", PALETTES)
@pytest.mark.parametrize("name", LOSSY)
def test_a_lossy_mask_gives_each_of_its_objects_also_once_saved_again_as_png(tmp_path, name, palette):
    if (tmp_path / name).suffix not in Image.registered_extensions():
        pytest.skip("this Pillow cannot write the format")
    Image.fromarray(np.uint8(PALETTES[palette])[MASK + 2 * OTHER + 3 * THIRD]).save(tmp_path / name, **LOSSY[name])
    Image.open(tmp_path / name).save(tmp_path / "again.png")
    for path in (tmp_path / name, tmp_path / "again.png"):
        assert_objects(read_labels(path), MASK, OTHER, THIRD)


@pytest.mark.parametrize("name", ["a.jpg", "poor.jpg", "a.webp"])
@pytest.mark.parametrize("blur", [0.1, 2, 5])
def test_noise_and_blur_make_no_second_object(tmp_path, name, blur):
    Image.fromarray(cv2.GaussianBlur(BYTES * 255, (0, 0), blur)).save(tmp_path / name, **LOSSY[name])
    assert_objects(read_labels(tmp_path / name), MASK)


def test_the_colours_of_lossy_masks_keep_their_numbers_across_frames(tmp_path):
    colours, numbering = np.uint8(PALETTES["bright"]), {}
    Image.fromarray(colours[MASK + 2 * OTHER]).save(tmp_path / "both.jpg")
    Image.fromarray(colours[1 * MASK]).save(tmp_path / "one.jpg", quality=45)
    both, alone = (read_labels(tmp_path / name, numbering) for name in ("both.jpg", "one.jpg"))
    assert both[28, 25] == alone[28, 25] == 2


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("grey.png", np.uint8([0, 1, 2, 255])),
        ("deep.png", np.uint16([0, 1, 2, 65535])),
        ("deep_255.png", np.uint16([0, 300, 301, 255])),
        ("signed.tif", np.int32([0, 1, 2, -1])),
        ("voc.png", np.uint8([*PALETTES["davis"][:3], (224, 224, 192)])),
        ("voc.jpg", np.uint8([*PALETTES["davis"][:3], (224, 224, 192)])),
        ("trimap.png", np.uint8([0, 255, 60, 128])),
    ],
)
def test_an_ignore_border_is_background(tmp_path, name, values):
    indices = np.uint8(MASK + 2 * OTHER)
    indices[(cv2.dilate(indices, np.ones((9, 9), np.uint8)) > 0) & (indices == 0)] = 3
    Image.fromarray(values[indices]).save(tmp_path / name)
    assert_objects(read_labels(tmp_path / name), MASK, OTHER)


@pytest.mark.parametrize(
    "second",
    [OTHER, disc((60, 80), (42, 28), 9), disc((60, 80), (25, 28), 28), np.indices((60, 80))[1] // 2 == 20],
    ids=["apart", "touching", "around", "thin"],
)
def test_two_real_objects_labelled_1_and_255_stay_two(tmp_path, second):
    Image.fromarray(labels := np.uint8(np.where(MASK, 1, 255 * second))).save(tmp_path / "mask.png")
    assert np.array_equal(read_labels(tmp_path / "mask.png"), labels)


@pytest.mark.parametrize(
    "page",
    [
        PHOTO,
        PHOTO[..., 0],
        PHOTO[..., 0] * np.uint16(200),
        (PHOTO[..., 0] * np.uint16(3)).astype(">u2"),
        PHOTO[..., 0] / np.float32(7),
    ],
)
def test_each_page_of_a_tiff_is_a_frame_at_its_own_depth(tmp_path, caplog, page):
    pages = [np.roll(page, n, axis=1) for n in range(4)]
    for name, (first, *rest) in {"stack_1.tif": pages[:3], "stack_2.tif": pages[3:]}.items():
        Image.fromarray(first).save(tmp_path / name, save_all=True, append_images=[*map(Image.fromarray, rest)])
    for path, count in ((tmp_path / "stack_1.tif", 3), (tmp_path, 4)):
        recording = open_recording(path, fps=10)
        shots = list(recording.shots(as_8_bit=False))
        assert [shot.stamp_ns for shot in shots] == [n * 10**8 for n in range(recording.length)]
        assert np.array_equal([s.image[..., ::-1] if page.ndim == 3 else s.image for s in shots], pages[:count])
    assert caplog.text == ""


def test_a_truncated_stack_gives_its_whole_pages_and_a_thumbnail_is_no_frame(tmp_path, caplog):
    picture, thumbnail = Image.fromarray(PHOTO), Image.fromarray(PHOTO[::4, ::4])
    picture.save(path := tmp_path / "stack.tif", save_all=True, append_images=[picture] * 4)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 10])
    assert len(list(open_recording(path).shots())) == 3
    assert "truncated" in caplog.text
    with TiffImagePlugin.AppendingTiffWriter(path, new=True) as file:
        for page, kind in ((picture, 0), (thumbnail, 1)):
            page.save(file, "TIFF", tiffinfo={254: kind})
            file.newFrame()
    assert [shot.image.shape for shot in open_recording(path).shots()] == [PHOTO.shape]


def test_labels_of_1_in_a_jpeg_are_read_with_a_warning(tmp_path, caplog):
    Image.fromarray(BYTES).save(tmp_path / "faint.jpg", quality=95)
    assert_objects(read_labels(tmp_path / "faint.jpg"), MASK)
    assert "too faint" in caplog.text
