"""Safe sets and extents that change in steps during a run: checks, limits and shared accessors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ecbf.errors import ArgumentError, AssignmentError
from ecbf.model.fit import shapes_of
from ecbf.model.robot import ROBOTARIUM
from shapes import Shape

MOST_CHANGES = 1000
"""The most changes of shape in one run. """
MOST_SHAPES = 200
"""The most new shapes that those changes may bring in. The caches are sized from this."""
SHAPE_NAMES = ("safe_set", "extent", "extents")
"""The attributes that can be read, but not assigned."""

_NOT_CONTINUOUS = (
    "Shapes change in steps. A wall that moves all the time is an Obstacle, or a barrier of your "
    "own that reads seen.time"
)


class Shapes(NamedTuple):
    """A safe set, with one extent for all robots or a tuple with one for each."""

    safe_set: Shape
    extent: Shape | tuple[Shape, ...]

    def extents(self, robots: int) -> tuple[Shape, ...]:
        """Each robot's body shape: the stored tuple, or the one shape repeated `robots` times."""
        return self.extent if isinstance(self.extent, tuple) else (self.extent,) * robots

    def distinct(self) -> set[Shape]:
        """The safe set and the robots' body shapes, as one set without repeats."""
        return {self.safe_set, *self.extents(1)}


class ShapeLibrary:
    """Recognises a shape that equals an earlier one, so that cached results are used again."""

    def __init__(self, shapes: Shapes) -> None:
        """Remember this safe set and these bodies, so that equal shapes are recognised later."""
        self._known = {_fingerprint(shape): shape for shape in shapes.distinct()}
        self._given = shapes.distinct()

    def changed(self, old: Shapes, safe_set: Any, extent: Any, robots: int | None) -> Shapes:
        """The shapes `old` with a new safe set or extent. An argument of None keeps the old one.

        Raises ArgumentError if an argument is not a shape, or if a list of extents does not have
        one for each of the `robots`.
        """
        safe_set = old.safe_set if safe_set is None else safe_set
        extent = old.extent if extent is None else extent
        extents = tuple(map(self._recognised, shapes_of(safe_set, extent, ROBOTARIUM)))
        if not isinstance(extent, Sequence):
            extents *= len(old.extents(1))
        elif robots not in (None, len(extents)):
            raise ArgumentError(
                f"a list of extents needs one for each of the {robots} robots, not {len(extents)}. "
                "Repeat the old body for those that keep it"
            )
        listed = isinstance(extent, Sequence) or isinstance(old.extent, tuple)
        return Shapes(self._recognised(safe_set), extents if listed else extents[0])

    def _recognised(self, shape: Shape) -> Shape:
        """The earliest known shape that equals this one, or else this one, which is remembered."""
        if shape in self._given:
            return shape
        if len(self._known) > 2 * MOST_SHAPES:
            del self._known[next(iter(self._known))]
        return self._known.setdefault(_fingerprint(shape), shape)


def _fingerprint(shape: Shape) -> object:
    """A hashable key that equal shapes share. A level set of a function is its own key."""
    return shape if shape.traced else (type(shape), repr(shape), shape.geometry.wkb)


class ChangeCount:
    """Counts the changes of shape in one run, and refuses any beyond the limits."""

    def __init__(self, shapes: Shapes) -> None:
        """Start counting a run's changes of safe set or body, from these initial shapes."""
        self._changes = 0
        self._first = shapes.distinct()
        self._new: set[Shape] = set()

    def require_room(self, shapes: Shapes) -> None:
        """Raise ArgumentError if the run may not switch its safe set and bodies to `shapes`.

        A run may switch `MOST_CHANGES` times, and bring in `MOST_SHAPES` new shapes in all.
        """
        if self._changes >= MOST_CHANGES:
            raise ArgumentError(f"a run may have {MOST_CHANGES} changes. {_NOT_CONTINUOUS}")
        if len(self._new | shapes.distinct() - self._first) > MOST_SHAPES:
            raise ArgumentError(f"a run may change to {MOST_SHAPES} shapes. {_NOT_CONTINUOUS}")

    def add(self, shapes: Shapes) -> None:
        """Count one switch of the safe set or bodies to `shapes`, and note any shapes new to it."""
        self._changes = self._changes + 1
        self._new = self._new | shapes.distinct() - self._first


class HasShapes:
    """The shapes of a certificate or a navigator, as attributes that refuse assignment."""

    shapes: Shapes

    @property
    def safe_set(self) -> Shape:
        """The present safe set. Change it with `set_safe_set`."""
        return self.shapes.safe_set

    @safe_set.setter
    def safe_set(self, _: object) -> None:
        """Refuse assignment with AssignmentError: use `set_safe_set`."""
        raise AssignmentError("safe_set")

    @property
    def extent(self) -> Shape | tuple[Shape, ...]:
        """The present body shape, or a tuple with one per robot. Change it with `set_extent`."""
        return self.shapes.extent

    @extent.setter
    def extent(self, _: object) -> None:
        """Refuse assignment with AssignmentError: use `set_extent`."""
        raise AssignmentError("extent")

    extents = extent


def lies_within(inner: Shape, outer: Shape) -> bool:
    """Whether `inner` is sure to lie within `outer`, allowing for their outlines' tolerances."""
    if inner is outer:
        return True
    if not outer.geometry.covers(inner.geometry):
        return False
    error = inner.tolerance + outer.tolerance
    exact = inner.tolerance <= outer.tolerance
    return bool(exact or not outer.geometry.boundary.dwithin(inner.geometry, error))


def required(name: str, value: Any) -> Any:
    """Return the shape argument `value`, or raise ArgumentError on `name` if it is None."""
    if value is None:
        raise ArgumentError(f"{name} must be a shape, such as shapes.Disc(1), not None")
    return value
