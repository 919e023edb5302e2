"""Unfiltered robots, which the filter does not command. The others treat them as obstacles."""

from collections.abc import Sequence

from ecbf.errors import ArgumentError
from ecbf.model.arguments import whole
from ecbf.model.body import Body
from shapes import Disc, Region, Shape

# A buffer with four chords to a quarter turn may span 34 degrees with one: 1 / cos(17) is 1.046.
_CHORDS = 1.05


def outsider_list(unfiltered: object, count: int | None = None) -> list[int]:
    """Validate and sort the indices of the robots whose commands bypass the safety filter.

    Raises ArgumentError if an index is invalid, or if all `count` robots are listed.
    """
    if isinstance(unfiltered, str) or not hasattr(unfiltered, "__iter__"):
        unfiltered = [unfiltered]
    most = float("inf") if count is None else count - 1
    robots = sorted({whole("an unfiltered robot", i, 0, most) for i in unfiltered})
    if len(robots) == count:
        raise ArgumentError("all robots are unfiltered, so there is none to protect")
    return robots


def guarded(body: Body, others: Sequence[Shape]) -> Shape:
    """The obstacle shape that stands for a robot which the filter does not command.

    It is the `body`, plus discs so large that any of the `others` that avoids them also keeps the
    collision rules, all grown by the body's pose-error inflation.
    """
    extent, inflation = body.shape, body.inflation
    for ahead, apart in body.robot.rules:
        depth = min(float(other.distance((ahead, 0))) - other.tolerance for other in others)
        if (radius := apart - depth + 1e-4) > 1e-4:
            disc = Disc(radius, (ahead, 0))
            extent = extent if extent.geometry.covers(disc.geometry) else extent | disc
    return (
        Region(extent.geometry.buffer(_CHORDS * inflation + extent.tolerance, quad_segs=4))
        if inflation
        else extent
    )
