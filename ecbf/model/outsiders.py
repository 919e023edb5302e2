"""Unfiltered robots, which the filter does not command. The others treat them as obstacles."""

from collections.abc import Sequence

from ecbf.arguments import whole
from ecbf.errors import ArgumentError
from ecbf.model.robot import COLLISION_RULES
from shapes import Disc, Region, Shape


def outsider_list(unfiltered: object, count: int | None = None) -> list[int]:
    """The checked and sorted indices of the unfiltered robots. One robot must stay filtered."""
    if isinstance(unfiltered, str) or not hasattr(unfiltered, "__iter__"):
        unfiltered = [unfiltered]
    most = float("inf") if count is None else count - 1
    robots = sorted({whole("an unfiltered robot", i, 0, most) for i in unfiltered})
    if len(robots) == count:
        raise ArgumentError("all robots are unfiltered, so there is none to protect")
    return robots


def guarded(extent: Shape, others: Sequence[Shape], inflation: float = 0.0) -> Shape:
    """An unfiltered robot's extent, grown so that avoiding it also keeps the collision rules.

    A rule's point lies at some depth inside each of the bodies `others`. A disc about this robot's
    own point, whose radius is the rule's distance less that depth, makes up the rest. The result is
    then grown by the pose-error `inflation`.
    """
    for ahead, apart in COLLISION_RULES:
        depth = min(float(other.distance((ahead, 0))) - other.tolerance for other in others)
        if (radius := apart - depth + 1e-4) > 1e-4:
            disc = Disc(radius, (ahead, 0))
            extent = extent if extent.geometry.covers(disc.geometry) else extent | disc
    return (
        Region(extent.geometry.buffer(1.02 * inflation + extent.tolerance, quad_segs=4))
        if inflation
        else extent
    )
