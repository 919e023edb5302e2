"""The public safety filter for Robotarium robots: a whole-body CBF-QP behind a safety shield.

In: nominal commands, poses and obstacles, once per step. Out: safe commands. This module checks the
arguments and holds the settings; `roster.py` and `team.py` run each step.
"""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import flag, floats, number, whole
from ecbf.errors import ArgumentError, AssumptionWarning, StallWarning
from ecbf.layout import Layouts, MethodFactory
from ecbf.methods.base import Method
from ecbf.methods.catalogue import SETTINGS, WHOLE_BODY_METHODS, SolveAll, choose, method_name
from ecbf.methods.own import OwnMethod
from ecbf.methods.signature import Signature, UserMethod
from ecbf.model.changing import MOST_SHAPES, ChangeCount, HasShapes, ShapeLibrary, Shapes, required
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import require_fit, shapes_of
from ecbf.model.link import NavigatorLink, link_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM, STOP, Unicycle
from ecbf.outcome import ASSISTED, BARE, GATE_ALONE, Outcome
from ecbf.roster import Roster
from shapes import Shape
from shapes.arguments import Array

# The most boundary samples for one body. Time and memory grow with their number.
MOST_SAMPLES = 100_000
NO_TRACK_WIDTH = (
    "wheel_error is set, but the robot has no track_width, so its wheels are taken to be {:.3g} m "
    "apart. For any other robot the guarantee is void: give Unicycle.with_limits a track_width"
)
_NAVIGATOR_NOT_TOLD = (
    "the filter's shapes have changed, but the navigator still plans for a smaller body or a "
    "larger safe set, so the robots may be held. Call its set_extent or set_safe_set too"
)
_NOT_SINGLE_INTEGRATOR = (
    "This is no single-integrator barrier: give it poses and (v, omega), or use "
    "ecbf.robotarium.protect"
)


class ExtentBarrierCertificate(HasShapes):
    """A safety filter that keeps whole bodies inside the safe set and clear of each other.

    Make one with `create_extent_barrier_certificate`. Call it once per step and send exactly what
    it returns: it remembers its recent commands, because with a delay they have yet to act.
    """

    def __init__(
        self,
        methods: list[Method],
        solve_all: SolveAll,
        parameters: dict[str, Any],
        *,
        own: tuple[Signature, Mapping[str, Any]] | None = None,
        factory: MethodFactory | None = None,
    ) -> None:
        """Assemble a safety filter from its parts. Use `create_extent_barrier_certificate`."""
        self.parameters = parameters
        """Every setting in use, including the derived gains of each extent."""
        self.last = Outcome()
        """What the last call did to each robot: its `status`, `reason` and `author`."""
        self.findings: list[str] = []
        """The violations of the guarantee's assumptions seen in this run. Each gave a warning."""
        self._solve_all, self._recipe = solve_all, own
        extents = tuple(method.true_body.shape for method in methods)
        self.shapes = Shapes(methods[0].safe_set, extents if parameters["robots"] else extents[0])
        self._layouts = Layouts(methods, factory or MethodFactory.like(methods[0]), parameters)
        self._library = ShapeLibrary(self.shapes)
        self._accepted = self.shapes.distinct()  # the shapes that the method is known to take
        self._faults = methods[0].body.uncertainty
        self._in_use, self._changes = self.shapes, ChangeCount(self.shapes)
        self._roster: Roster | None = None
        self._own: OwnMethod | None = None

    @property
    def method(self) -> UserMethod | None:
        """The user's CBF or filter function (for a class, this run's instance), or None."""
        own = self._own_method()
        return own.function if own else None

    def __call__(
        self,
        dxu: ArrayLike,
        x: ArrayLike,
        obstacles: Sequence[Obstacle] = (),
        *,
        lost: Sequence[int] = (),
        time: float | None = None,
        link: NavigatorLink | None = None,
    ) -> Array:
        """Filter the nominal commands, and return a new 2 x N array of safe `(v, omega)`.

        Args:
            dxu: The nominal `(v, omega)` of each robot, 2 x N.
            x: The measured poses, 3 x N.
            obstacles: The obstacles as they are now.
            lost: The robots that are not being tracked. Give their last known poses in `x`. Those
                that are filtered are stopped.
            time: The seconds that your own method gets as `seen.time`. By default each call counts
                as one time step.
            link: `navigator.link`, if the commands are a navigator's. It is not needed if `dxu` is
                the navigator's own unconverted array, which carries the link.
        """
        columns, lost = _checked(x, obstacles, lost)
        count = columns.shape[1]
        nominals = list(map(tuple, floats("dxu", dxu, 2, count).T.tolist()))
        roster = self._roster_of(count)
        if time is not None:
            roster.time = number("time", time, -np.inf)
        link = link_of(dxu, link)
        if self.shapes != self._in_use:
            self._changes.add(self.shapes)
            self._in_use = self.shapes
            if link and not link.allows_for(self.shapes, count):
                warnings.warn(_NAVIGATOR_NOT_TOLD, StallWarning, stacklevel=2)

        if link and not link.require(self._faults):
            nominals = [
                u if i in self.parameters["unfiltered"] else STOP for i, u in enumerate(nominals)
            ]
        avoiding = link.avoiding if link else None
        commands, self.last, findings = roster.step(
            self._layouts.layout(self.shapes, count), nominals, columns, obstacles, lost, avoiding
        )
        for finding in findings:
            self.findings.append(finding)
            warnings.warn(finding, AssumptionWarning, stacklevel=2)
        sent = np.array(commands).T.copy()
        if link:
            link.sent, link.lost = sent.copy(), lost
        return sent

    def set_extent(self, extent: Shape | Sequence[Shape]) -> None:
        """Give all robots this body shape, or each its own from a list, from the next call on.

        Delayed commands that have yet to act are still allowed for. The safety guarantee holds
        across the change if `is_change_safe` says so. An unsafe change is made too, but it is
        reported in `findings`, and with ecbf's manoeuvres on (the default) the robot is steered
        clear.
        """
        self._change(None, required("extent", extent))

    def set_safe_set(self, safe_set: Shape) -> None:
        """Keep the robots in this safe set from the next call on. See `set_extent`."""
        self._change(required("safe_set", safe_set), None)

    def is_change_safe(
        self,
        x: ArrayLike,
        obstacles: Sequence[Obstacle] = (),
        *,
        extent: Shape | Sequence[Shape] | None = None,
        safe_set: Shape | None = None,
        lost: Sequence[int] = (),
    ) -> bool:
        """Whether the safety guarantee would survive changing now to this body or safe set.

        It does if the new shapes collide with nothing while the commands already sent act and the
        robots then brake. Give the poses and obstacles that the next call will get, and ask about
        an extent and a safe set that change together in one call. With `bare=True` there is no
        guarantee and no history of commands, so this only tells whether the shapes fit now.
        """
        columns, lost = _checked(x, obstacles, lost)
        if self._roster and self._roster.has_begun and self._roster.count != columns.shape[1]:
            raise ArgumentError(f"x must have a column for each of the {self._roster.count} robots")
        roster = self._roster_of(columns.shape[1])
        shapes = self._library.changed(self.shapes, safe_set, extent, roster.count)
        layout = self._layouts.layout(shapes, roster.count)
        return roster.is_change_safe(layout, columns, obstacles, lost)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Precompute the filter for this body or safe set, so that a later change to it is fast."""
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        # The smallest possible team, for use if the number of robots is not known yet.
        fewest = max(self.parameters["unfiltered"], default=-1) + 2
        self._layouts.layout(shapes, len(shapes.extents(self._robots or fewest)))
        self._accepted |= shapes.distinct()

    def note_rest(self) -> None:
        """Tell the filter that, since its last call, the robots have braked to rest without it.

        They must have kept their paths' curvature. Unlike `reset`, this keeps the safety guarantee
        for robots that rest very near to a boundary.
        """
        if self._roster:
            self._roster.note_rest()

    def reset(self) -> None:
        """Forget all earlier calls, for a new run from rest. The safe set and the bodies stay."""
        self._roster, self._own, self.last, self.findings = None, None, Outcome(), []
        self._in_use, self._changes = self.shapes, ChangeCount(self.shapes)

    @property
    def _robots(self) -> int | None:
        """How many robots there are, if that is known yet."""
        if isinstance(self.shapes.extent, tuple):
            return len(self.shapes.extent)
        return self._roster.count if self._roster else None

    def _change(self, safe_set: Shape | None, extent: Shape | Sequence[Shape] | None) -> None:
        """Set the safe set and the body shapes for the next filter call. None keeps the old one.

        The CBF method for a new shape is built at once, so that a shape which it cannot handle
        raises ArgumentError here, and not in the next control step.
        """
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        if shapes != self._in_use:
            self._changes.require_room(shapes)
        if not shapes.distinct() <= self._accepted:
            for body in shapes.extents(1):
                self._layouts.method(shapes.safe_set, body)
            kept = self._accepted if len(self._accepted) < 2 * MOST_SHAPES else set()
            self._accepted = kept | shapes.distinct()
        self.shapes = shapes

    def _own_method(self) -> OwnMethod | None:
        """The wrapper that calls the user's CBF or filter, made once per run. None if built in.

        The baseline "rps" counts as a user's filter.
        """
        if self._recipe and not self._own:
            self._own = OwnMethod(*self._recipe)
        return self._own

    def _roster_of(self, count: int) -> Roster:
        """The filter's run state for `count` robots, made anew at first or if the count changes."""
        if self._roster and self._roster.count == count:
            return self._roster
        if count == 0:
            raise ArgumentError("x has no columns: there must be at least one robot")
        if (listed := len(self.shapes.extents(count))) != count:
            raise ArgumentError(f"x has {count} columns, but {listed} extents were given")
        if self._roster:
            self._own = None
        layout = self._layouts.layout(self.shapes, count)
        self._roster = Roster(layout, self._solve_all, self._own_method(), self.parameters)
        return self._roster


def _checked(
    x: ArrayLike, obstacles: Sequence[Obstacle], lost: Sequence[int]
) -> tuple[Array, list[int]]:
    """Validate a filter call's arguments. Returns the 3 x N poses and untracked robots' indices."""
    try:
        columns = floats("x", x, 3, None)
    except ArgumentError as error:
        if isinstance(x, np.ndarray) and x.ndim == len(x) == 2:
            raise ArgumentError(f"{error}. {_NOT_SINGLE_INTEGRATOR}") from None
        raise
    if obstacles != ():
        obstacle_list(obstacles)
    return columns, [whole("a lost robot", i, 0, columns.shape[1] - 1) for i in lost]


def create_extent_barrier_certificate(
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    method: str | UserMethod = "sampled",
    samples: int = 200,
    solver: str = "cvxopt",
    delay: int = 0,
    pose_error: tuple[float, float] = (0.0, 0.0),
    *,
    stretch: float = 1.0,
    wheel_error: float = 0.0,
    robot: Unicycle = ROBOTARIUM,
    unwedge: bool | None = None,
    give_way: bool = True,
    bare: bool = False,
    assist: bool | None = None,
    unfiltered: Sequence[int] = (),
    **gains: Any,
) -> ExtentBarrierCertificate:
    """Make a safety filter that keeps each robot's whole body inside `safe_set`.

    Args:
        safe_set: Any shape, in the world frame.
        extent: The body: a bounded shape in the body frame (x forward, the axle at the origin), or
            a list with one for each robot.
        method: `"sampled"` (the paper's Theorem 3), `"sos"` (Theorem 2) or `"tight"` (a CBF-QP on
            signed distances); or one of the baselines `"point"`, `"shrunk"`, `"none"` and `"rps"`;
            or your own barrier, `(seen) -> (G, h)`, or whole filter, `(dxu, x) -> dxu` or
            `(dxu, x, seen) -> dxu`, or a class whose instances are one of these.
        samples: The number of points on the extent's boundary at which constraints are posed. With
            fewer, the robot must keep more clearance.
        solver: `"cvxopt"` (interior point), or the quicker `"planar"` (active set). Method `"sos"`
            needs cvxopt.
        delay: The most steps that a command may take to act.
        pose_error: Bounds on the error of a measured position, in metres, and heading, in radians.
        stretch: A bound on the sampling period: the longest that a step may last, in time steps.
        wheel_error: The largest fraction by which a wheel may run fast or slow.
        robot: The robot's time step, its limits on speed and acceleration, and the distance of its
            single-integrator point ahead of the axle.
        unwedge: Whether a robot that is told to turn, and has no room to, drives forwards or
            backwards until it has. On by default for `"sampled"`, `"sos"` and `"tight"` only.
        give_way: Whether a robot that is blocked by another tries to drive round it.
        bare: Send the solution of the method's program, posed with the safe set and the wheel
            limits alone, or a stop if it has none. There is then no gate (the safety shield), and
            so no guarantee.
        assist: With False, the method runs with the gate alone, which may only slow its command or
            brake. A whole filter always runs that way. By default other methods also get ecbf's
            manoeuvres, and its constraints for other robots and obstacles.
        unfiltered: The robots whose commands pass unchanged. The others keep clear of them.
        **gains: Values to use in place of the derived ones: `gamma`, `A`, `B` and `tau` for
            `"sampled"`; `alpha1`, `alpha2` and `multiplier_degree` for `"sos"`; `gamma` for the
            other programs; `barrier_gain`, `safety_radius` and `projection_distance` for `"rps"`.
            Your own method gets them as keyword arguments.

    Raises:
        ArgumentError: For a bad argument, or a body that cannot fit in the safe set.
    """
    extents = shapes_of(safe_set, extent, robot)
    samples = whole("samples", samples, 2, MOST_SAMPLES)
    uncertainty = Uncertainty(delay, pose_error, stretch, wheel_error)
    kind, solve_all, signature = choose(method, solver, gains, flag("bare", bare))
    level = _level(method, signature, bare, assist)

    faults = Uncertainty() if bare else uncertainty
    factory = MethodFactory(kind, samples, robot, faults, {} if signature else gains)
    for shape in dict.fromkeys(extents):
        require_fit(safe_set, shape)
    made = {shape: factory(safe_set, shape) for shape in dict.fromkeys(extents)}
    unwedge = method in WHOLE_BODY_METHODS if unwedge is None else flag("unwedge", unwedge)
    parameters = {
        "method": method_name(method),
        "own_barrier": callable(method),
        "kind": signature.kind if signature else "built in",
        "level": level,
        "bare": bool(bare),
        "assist": None if assist is None else level == ASSISTED,
        "unfiltered": outsider_list(
            unfiltered, len(extents) if isinstance(extent, Sequence) else None
        ),
        "samples": samples,
        "solver": solver,
        **asdict(uncertainty),
        "unwedge": unwedge,
        "give_way": flag("give_way", give_way),
        "robots": len(extents) if isinstance(extent, Sequence) else None,
        "gains": [made[shape].gains for shape in extents] if method != "none" else [],
    }
    if uncertainty.wheel_error and robot.apart and robot.track_width is None and level != BARE:
        parameters["remarks"] = [NO_TRACK_WIDTH.format(2 * robot.half_base)]
        warnings.warn(parameters["remarks"][0], AssumptionWarning, stacklevel=2)
    if signature:
        parameters["settings"] = _describe_settings(signature, gains, parameters)
    own = (signature, gains) if signature else None
    methods = [made[shape] for shape in extents]
    return ExtentBarrierCertificate(methods, solve_all, parameters, own=own, factory=factory)


def _level(method: str | UserMethod, signature: Signature | None, bare: bool, assist: Any) -> str:
    """Return how much of ecbf runs on top of the CBF method: BARE, GATE_ALONE or ASSISTED.

    BARE adds nothing, GATE_ALONE adds the safety shield, and ASSISTED also adds evasive manoeuvres
    and collision constraints. Method "none" is BARE unless `assist=False`.
    """
    assist = None if assist is None else flag("assist", assist)
    if bare or (method == "none" and assist is not False):
        return BARE
    if signature and signature.kind == "filter":
        if assist:
            text = f"{method_name(method)} is a whole filter, so it runs with the gate alone"
            warnings.warn(f"{text}, although assist=True", stacklevel=3)
        return GATE_ALONE
    return GATE_ALONE if assist is False else ASSISTED


def _describe_settings(
    signature: Signature, given: Mapping[str, Any], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """The keyword arguments of a user's CBF or filter, defaults included, as values for a log.

    Warns if one shares its name with an option of ecbf (in `parameters`), which took the value.
    """
    ours, described = inspect.signature(create_extent_barrier_certificate).parameters, {}
    for name, value in (signature.settings.defaults | dict(given)).items():
        plain = isinstance(value, bool | int | float | str | None)
        described[name] = value if plain else f"{value!r:.200}"
        if name in SETTINGS and plain and parameters[name] not in (ours[name].default, value, []):
            warnings.warn(
                f"{name}={parameters[name]} is a setting of ecbf, so your method's own {name} "
                f"stays {value!r:.60}. To set that too, give it another name",
                stacklevel=3,
            )
    return described
