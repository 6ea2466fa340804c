"""Links of TF, as a bag or a subscription gives them."""

from types import SimpleNamespace

from scipy.spatial.transform import Rotation


def link(parent, child, translation, angles, seconds=0):
    """A TransformStamped."""
    transform = SimpleNamespace(
        translation=SimpleNamespace(**dict(zip("xyz", translation, strict=True))),
        rotation=SimpleNamespace(**dict(zip("xyzw", Rotation.from_euler("xyz", angles).as_quat(), strict=True))),
    )
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=parent, stamp=SimpleNamespace(sec=seconds, nanosec=0)),
        child_frame_id=child,
        transform=transform,
    )
