"""All of a stream's targets in space. The node and `track` use this one localiser, over different sensors."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from contour_tracker.arrays import Array, Image, Shape, Vector
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_tree import Link, NotYetError
from contour_tracker.geometry.transforms import frame_name, moved
from contour_tracker.spatial.body import Body, Location, RgbdFrame
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.checks import calibration_doubt, frame_doubt
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.spatial.registration import aligned_depth
from contour_tracker.spatial.sensors import ImageHeader, Sensors
from contour_tracker.spatial.view import surroundings
from contour_tracker.trackers.estimate import Estimate, State

Warn = Callable[[str, str], None]  # takes a warning and its kind, and says those of one kind sparingly


class Target(Protocol):
    """One target on one frame."""

    @property
    def id(self) -> str: ...
    @property
    def label(self) -> int: ...
    @property
    def estimate(self) -> Estimate: ...
    @property
    def body(self) -> Body: ...


class Options(NamedTuple):
    """The node's parameters of these names."""

    image_geometry: str = "auto"
    depth_tolerance: float = 0.05
    target_depth: float = 0.0
    target_size: float = 0.0
    target_frame: str = ""
    pose_model: str = "surface"


class Located(NamedTuple):
    """A frame's targets in its optical frame.

    Attributes:
        frame: None without a calibration, or if nothing gives a distance.
        locations: By id, for the targets that have a pose.
        out_of_view: The ids of the lost targets that stood still at a place which the camera has turned away from.
    """

    header: ImageHeader
    targets: Sequence[Target] = ()
    frame: RgbdFrame | None = None
    locations: Mapping[str, Location] = {}
    out_of_view: Collection[str] = ()


class Placed(NamedTuple):
    """A frame's targets in the target frame. The mappings are by id.

    Attributes:
        frame_id: That frame's name. Without a `target_frame`, it is the image's own.
        transform: 4 x 4, from the optical frame into it.
        links: The links of TF that make up the transform, where they are to be stored.
    """

    frame_id: str
    transform: Array
    poses: Mapping[str, SpatialPose]
    boxes: Mapping[str, Box3d]
    links: Sequence[Link] = ()


class Localiser:
    """For each frame, call `places` before the targets are followed into it, and then `locate` and `place`.

    `place` may lag behind, while the frame waits for TF. What stands in the way of a pose is warned of, and stops
    nothing. All that is known of an object is in its `Body`.
    """

    def __init__(self, sensors: Sensors, warn: Warn) -> None:
        self._sensors, self._warn = sensors, warn
        self._options, self._clock = Options(), 0.0
        self._targets: Sequence[Target] = ()  # those of the last frame
        self._doubts: dict[str, str] = {}

    @property
    def target_frame(self) -> str:
        return frame_name(self._options.target_frame.strip())

    def configure(self, parameters: Any) -> None:
        """Takes the `Options` from the node's parameters."""
        before, self._options = self.target_frame, Options(*(getattr(parameters, name) for name in Options._fields))
        if self.target_frame != before:
            self._targets = ()  # their places are in another frame

    def places(self, header: ImageHeader, shape: Shape) -> dict[str, Vector]:
        """By id, the pixels of an image at which the still objects should appear."""
        places = {t.id: place for t in self._targets if (place := t.body.whereabouts.place) is not None}
        if not (places and self.target_frame):
            return {}
        try:
            camera, (transform, _) = self._camera(header, shape), self._near(header, self.target_frame, header.frame_id)
        except InputError:  # `locate` and `place` say why
            return {}
        inverse = np.linalg.inv(transform)
        return {name: camera.pixel(moved(place, inverse)) for name, place in places.items()}

    def locate(self, header: ImageHeader, image: Image, targets: Sequence[Target], dt: float) -> Located:
        """`dt` is the time since the last frame, in seconds."""
        self._clock, self._targets = self._clock + dt, targets
        if not targets or (frame := self._frame(header, image, targets)) is None:
            return Located(header, targets)
        locations = {target.id: location for target in targets if (location := self._locate(target, frame))}
        lost = [target for target in targets if target.estimate.state is State.LOST]
        return Located(header, targets, frame, locations, {t.id for t in lost if t.body.is_out_of_view(frame)})

    def place(self, located: Located, wants_boxes: bool = True, may_wait: bool = False) -> Placed | None:
        """None if TF does not reach the target frame. With `may_wait`, raises `NotYetError` if it may yet do so."""
        header, frame_id = located.header, self.target_frame or located.header.frame_id
        if not (located.frame and located.locations):
            return Placed(frame_id, np.eye(4), {}, {})
        if located.frame.fixed_frame != self.target_frame:  # the parameter has changed while the frame waited
            return None
        if (frame := located.frame).transform is None or not frame.is_exact:
            try:
                frame = frame._replace(transform=self._lookup(frame_id, header.frame_id, header.tf_stamp_ns))
            except InputError as error:
                if may_wait and isinstance(error, NotYetError):
                    raise
                self._warn(f"no pose in the target_frame {frame_id}: {error}", "target_frame")
                return None
        assert frame.transform is not None
        self._doubt("check the camera", frame_doubt(header.frame_id, self.target_frame, frame.transform))
        placements = {
            target.id: target.body.place(target.estimate, frame, location, wants_boxes)
            for target in located.targets
            if (location := located.locations.get(target.id))
        }
        boxes = {name: box for name, (_, box) in placements.items() if box}
        return Placed(frame_id, frame.transform, {name: pose for name, (pose, _) in placements.items()}, boxes)

    @property
    def _is_rigid(self) -> bool:
        return self._options.pose_model == "rigid"

    def _locate(self, target: Target, frame: RgbdFrame) -> Location | None:
        known = (self._options.target_depth, self._options.target_size)
        try:
            location = target.body.locate(target.estimate, frame, self._is_rigid, known)
        except Exception as error:  # a fault costs one pose, and no mask
            self._warn(f"no 3D pose for {target.id}: it failed with {error!r}; please report this", "fault in 3D")
            return None
        if target.body.problem:
            self._warn(f"not using the depth for {target.id}: {target.body.problem}", f"depth of {target.label}")
        if location and location.rigid and not location.rigid.is_rigid:
            remedy = "use pose_model surface for objects that bend"
            self._warn(f"{target.id} is not rigid, so its rotation is unsure: {remedy}", f"bending of {target.label}")
        return location

    def _frame(self, header: ImageHeader, image: Image, targets: Sequence[Target]) -> RgbdFrame | None:
        why_no_depth, shape = self._sensors.why_no_depth, (image.shape[0], image.shape[1])
        has_guess = bool(self._options.target_depth or self._options.target_size)
        if why_no_depth and self._is_rigid:
            others = "; target_depth and target_size serve only pose_model surface" * has_guess
            self._warn(f"no 3D pose: pose_model rigid needs depth, but {why_no_depth}{others}", "depth")
        elif why_no_depth and not has_guess:
            return None
        try:
            camera = self._camera(header, shape)
        except InputError as error:
            self._warn(f"no 3D pose: {error}", "camera_info")
            return None
        depth = None if why_no_depth else self._depth(header, shape, camera, targets)
        frame = RgbdFrame(image, camera, depth, self._clock, self.target_frame)
        if self.target_frame:
            with suppress(InputError):
                transform, is_exact = self._near(header, self.target_frame, header.frame_id)
                return frame._replace(transform=transform, is_exact=is_exact)
        return frame

    def _camera(self, header: ImageHeader, shape: Shape) -> Camera:
        info, topic, is_named_rectified = self._sensors.calibration(header)
        geometry = self._options.image_geometry
        camera = Camera.from_info(info, shape, is_named_rectified if geometry == "auto" else geometry == "rectified")
        self._doubt(f"check {topic}", calibration_doubt(info, shape))
        return camera

    def _depth(self, header: ImageHeader, shape: Shape, camera: Camera, targets: Sequence[Target]) -> Array | None:
        boxes = [surroundings(target.estimate.roi, shape) for target in targets]
        try:
            image, gap = self._sensors.depth(header)
            if gap > self._options.depth_tolerance:
                remedy = "check the camera, or raise depth_tolerance"
                raise InputError(f"the nearest is {gap:.3f} s from the image: {remedy}")
            near = partial(self._near, header)
            depth, doubt = aligned_depth(image, shape, boxes, camera, header.frame_id, lambda *frames: near(*frames)[0])
        except InputError as error:
            self._warn(f"not using the depth on {self._sensors.depth_source}: {error}", "depth")
            return None
        if doubt:
            self._warn(f"check the depth on {self._sensors.depth_source}: {doubt}", "doubtful depth")
        return depth

    def _near(self, header: ImageHeader, target: str, source: str) -> tuple[Array, bool]:
        """The transform at the image's stamp or else the latest, and whether it is the former."""
        try:
            return self._lookup(target, source, header.tf_stamp_ns), bool(header.tf_stamp_ns)
        except InputError:
            return self._lookup(target, source, 0), False

    def _lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        if frame_name(target) == frame_name(source):
            return np.eye(4)
        if not frame_name(source):
            raise InputError("the images have no frame_id: set it in the camera's driver")
        return self._sensors.lookup(target, source, stamp_ns)

    def _doubt(self, advice: str, doubt: str) -> None:
        """A doubt about the set-up may be unfounded, so it is not repeated."""
        if doubt and doubt != self._doubts.get(advice):
            self._doubts[advice] = doubt
            self._warn(f"{advice}: {doubt}", advice)
