"""Robots that the filter does not command. To the others they are obstacles."""

from collections.abc import Sequence

from ecbf.arguments import whole
from ecbf.errors import ArgumentError
from ecbf.model.robot import COLLISION_RULES
from shapes import Disc, Region, Shape


def outsider_list(unfiltered: object, count: int | None = None) -> list[int]:
    """The robots' numbers, in order. One at least must be left."""
    if isinstance(unfiltered, str) or not hasattr(unfiltered, "__iter__"):
        unfiltered = [unfiltered]
    most = float("inf") if count is None else count - 1
    robots = sorted({whole("an unfiltered robot", i, 0, most) for i in unfiltered})
    if len(robots) == count:
        raise ArgumentError("all robots are unfiltered, so there is none to protect")
    return robots


def guarded(extent: Shape, others: Sequence[Shape], inflation: float = 0.0) -> Shape:
    """A robot's outline, grown so that bodies which keep off it keep the collision rules too.

    A rule's point lies some depth inside each of the others. A disc that is so much smaller than
    the rule's distance makes up the rest. All is grown by the `inflation` of its pose.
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
