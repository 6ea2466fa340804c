"""What is saved of one target."""

from dataclasses import dataclass, field
from datetime import datetime, timezone

from contour_tracker.spatial.body import Body
from contour_tracker.spatial.rigid.records import StoredModel
from contour_tracker.spatial.rigid.tracker import RigidTracker
from contour_tracker.tracking.requests import Remembered
from contour_tracker.tracking.views import ObjectView


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="microseconds")


@dataclass(frozen=True, eq=False)
class SavedTarget:
    """None of it changes, so another thread may write it.

    Attributes:
        label: The value in the label image that it gets, if that is free.
        created: When it was first saved. This also tells apart two objects that have had the same id.
        is_autosaved: Whether only `autosave` has ever saved it, so that nobody has asked to keep it.
        initial_prompts: Those of the node's initial prompts that it stands for, each as `parameter=value`.
    """

    id: str
    views: tuple[ObjectView, ...] = ()
    category: str = ""
    rigid: StoredModel | None = None
    label: int | None = None
    created: str = field(default_factory=_now)
    is_autosaved: bool = False
    initial_prompts: tuple[str, ...] = ()

    def remembered(self) -> Remembered:
        """A prompt for one new track. Raises `InputError` for a rigid model that is not consistent."""
        body = Body()
        body.rigid = RigidTracker(self.rigid) if self.rigid else None
        return Remembered(self.views, self.category, body)
