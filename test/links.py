"""Links of TF, as a bag or a subscription gives them."""

from types import SimpleNamespace

from scipy.spatial.transform import Rotation

from contour_tracker.io.stamps import SECOND, to_time


def link(parent, child, translation, angles, seconds=0):
    """A TransformStamped."""
    transform = SimpleNamespace(
        translation=SimpleNamespace(**dict(zip("xyz", translation, strict=True))),
        rotation=SimpleNamespace(**dict(zip("xyzw", Rotation.from_euler("xyz", angles).as_quat(), strict=True))),
    )
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=parent, stamp=SimpleNamespace(**to_time(round(seconds * SECOND)))),
        child_frame_id=child,
        transform=transform,
    )
