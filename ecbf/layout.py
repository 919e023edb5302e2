"""Everything that the filter precomputes from a safe set and the robots' extents, with caching.

In: shapes. Out: a `Layout`, with each robot's method, the distance tables and the MPC's rollouts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from ecbf.methods.base import Method
from ecbf.model.body import Body
from ecbf.model.changing import MOST_SHAPES, Shapes
from ecbf.model.faults import Uncertainty
from ecbf.model.outsiders import guarded, outsider_list
from ecbf.model.robot import Unicycle
from ecbf.model.room import Room
from ecbf.model.surroundings import Surroundings
from ecbf.outcome import ASSISTED
from ecbf.steering.search import RolloutSearch
from shapes import Shape

# The most entries in each cache. Beyond this the oldest entry is dropped.
_REMEMBERED = 2 * MOST_SHAPES
T = TypeVar("T")


@dataclass
class MethodFactory:
    """Builds one kind of method, with the user's gains, for any safe set and extent."""

    kind: Callable[..., Method]
    samples: int
    robot: Unicycle
    faults: Uncertainty
    gains: Mapping[str, Any] = field(default_factory=dict)
    _bodies: dict[Any, Body] = field(default_factory=dict)

    @classmethod
    def like(cls, method: Method) -> "MethodFactory":
        """A factory for CBF methods of the same class, robot model and sampling as `method`.

        Their gains are derived afresh, not copied.
        """
        body = method.true_body
        return cls(type(method), len(body.points), body.robot, body.uncertainty)

    def __call__(self, safe_set: Shape, extent: Shape) -> Method:
        """Build the CBF method that keeps a body of shape `extent` inside `safe_set`."""
        body = _cached(self._bodies, Body.sampled, extent, self.samples, self.robot, self.faults)
        return self.kind(safe_set, body, **self.gains)


class Layout(NamedTuple):
    """One safe set and one team's extents, ready for the filter.

    All fields but `bodies` and `outsiders` cover the filtered robots only.
    """

    room: Room
    methods: list[Method]
    searches: list[RolloutSearch | None]
    """The MPC's search for each robot, or None if the MPC may not override that robot."""
    true: Surroundings
    """The distance queries for the true bodies."""
    believed: Surroundings
    """The distance queries for the bodies that the method assumes: a baseline's point or disc.

    For any other method this is the same object as `true`.
    """
    bodies: list[Body]
    """The true body of every robot, filtered or not."""
    outsiders: dict[int, Shape]
    """For each unfiltered robot, the shape of the obstacle that represents it."""


class Layouts:
    """Builds layouts, and remembers their parts, so that a change back to known shapes is cheap."""

    def __init__(
        self, first: Sequence[Method], factory: MethodFactory, settings: dict[str, Any]
    ) -> None:
        """Start the caches with the CBF methods in `first`. `factory` builds any others."""
        self._factory, self._settings = factory, settings
        self._methods = {(m.safe_set, m.true_body.shape): m for m in first}
        self._layouts, self._rooms = dict[Any, Layout](), dict[Any, Room]()
        self._searches = dict[Any, RolloutSearch]()

    def method(self, safe_set: Shape, extent: Shape) -> Method:
        """The cached CBF method for this body and safe set. Raises ArgumentError if unsupported."""
        return _cached(self._methods, self._factory, safe_set, extent)

    def layout(self, shapes: Shapes, robots: int) -> Layout:
        """The cached CBF methods, distance queries and MPC optimisers for these shapes and team.

        `shapes` has the safe set and the bodies, and `robots` is the number of robots.
        """
        return _cached(self._layouts, self._build, shapes, robots)

    def _build(self, shapes: Shapes, robots: int) -> Layout:
        """Bundle the CBF methods, distance queries and MPC optimisers for a safe set and bodies."""
        everyone = [self.method(shapes.safe_set, extent) for extent in shapes.extents(robots)]
        unfiltered = outsider_list(self._settings["unfiltered"], robots)
        assisted = self._settings["level"] == ASSISTED
        room = _cached(self._rooms, Room, shapes.safe_set)
        methods = [method for i, method in enumerate(everyone) if i not in unfiltered]
        true, believed = [m.true_body for m in methods], [m.body for m in methods]
        measured = Surroundings(room, true)
        kept_off = [m.body if assisted else m.true_body for m in everyone]
        ours = [body.shape for i, body in enumerate(kept_off) if i not in unfiltered]
        return Layout(
            room,
            methods,
            [
                _cached(self._searches, RolloutSearch, m.body) if m.fits and assisted else None
                for m in methods
            ],
            measured,
            measured if believed == true else Surroundings(room, believed),
            [method.true_body for method in everyone],
            {i: guarded(kept_off[i].shape, ours, kept_off[i].inflation) for i in unfiltered},
        )


def _cached(cache: dict[Any, T], build: Callable[..., T], *arguments: Any) -> T:
    """Memoise `build(*arguments)` in a plain dictionary, so that a certificate can be pickled."""
    if (found := cache.get(arguments)) is None:
        if len(cache) >= _REMEMBERED:
            del cache[next(iter(cache))]
        found = cache[arguments] = build(*arguments)
    return found
