"""Plain objects with the fields of camera messages, as a bag gives them, and the encodings that cameras use."""

from types import SimpleNamespace

import cv2
import numpy as np

K = np.array([[500.0, 0, 322], [0, 510, 238], [0, 0, 1]])

BAYER = ["bayer_rggb8", "bayer_bggr8", "bayer_gbrg8", "bayer_grbg8"]
COLOUR_ENCODINGS = ["bgr8", "rgb8", "bgra8", "rgba8", "yuv422_yuy2", "yuyv", "yuv422", "uyvy", "nv12", "nv21", *BAYER]


def camera_info(roi=(0, 0, 0, 0), **fields):
    roi = SimpleNamespace(**dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True)))
    plain = {"width": 640, "height": 480, "binning_x": 0, "binning_y": 0, "distortion_model": "plumb_bob", "d": []}
    return SimpleNamespace(**{**plain, "k": K.ravel(), "p": np.zeros(12), "roi": roi, **fields})


def raw(pixels, encoding, padding=0, big_endian=False, height=None):
    rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">" if big_endian else "<"))
    rows = np.pad(rows.view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)), constant_values=99)
    size = {"height": height or len(pixels), "width": pixels.shape[1], "step": rows.shape[1]}
    return SimpleNamespace(**size, encoding=encoding, is_bigendian=int(big_endian), data=rows.tobytes())


def encoded(bgr, encoding, padding=0):
    """A BGR image as a camera would send it, worked out from the encodings' definitions."""
    channels = dict(zip("bgr", cv2.split(bgr), strict=True), a=np.full(bgr.shape[:2], 255, np.uint8))
    if encoding in BAYER:
        mosaic = np.empty(bgr.shape[:2], np.uint8)
        for i, colour in enumerate(encoding[6:10]):
            mosaic[i // 2 :: 2, i % 2 :: 2] = channels[colour][i // 2 :: 2, i % 2 :: 2]
        return raw(mosaic, encoding, padding)
    if encoding.endswith("8"):
        return raw(np.dstack([channels[c] for c in encoding[:-1]]), encoding, padding)
    bt601 = np.array([[0.098, 0.504, 0.257], [0.439, -0.291, -0.148], [-0.071, -0.368, 0.439]])
    y, u, v = np.moveaxis(np.rint(bgr @ bt601.T + (16, 128, 128)).astype(np.uint8), 2, 0)
    pair = (v, u) if encoding == "nv21" else (u, v)
    chroma = np.dstack([plane[:, ::2] for plane in pair]).reshape(y.shape)
    if encoding.startswith("nv"):
        return raw(np.vstack([y, chroma[::2]]), encoding, padding, height=len(y))
    return raw(np.dstack([y, chroma] if "yuy" in encoding else [chroma, y]), encoding, padding)


def compressed(pixels, description, suffix=".png", header=b""):
    return SimpleNamespace(format=description, data=header + cv2.imencode(suffix, pixels)[1].tobytes())


def rendered_plate(centre, rotation, matrix, shape):
    """The image, depth and mask of an elliptical plate, 0.5 by 0.24 m, before a wall at 5 m, by casting rays."""
    v, u = np.mgrid[: shape[0], : shape[1]]
    rays = np.dstack([u, v, np.ones(shape)]) @ np.linalg.inv(matrix).T
    z = (rotation[:, 2] @ centre) / (rays @ rotation[:, 2])
    local = (rays * z[..., None] - centre) @ rotation
    mask = np.hypot(local[..., 0] / 0.25, local[..., 1] / 0.12) <= 1
    grain = np.random.default_rng(0).integers(0, 25, (*shape, 3))
    image = np.where(mask[..., None], (40, 60, 200), (120, 130, 90)) + grain
    return image.astype(np.uint8), np.where(mask, z, 5.0).astype(np.float32), mask
