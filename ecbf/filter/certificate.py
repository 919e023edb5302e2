"""The public safety filter for Robotarium robots: a whole-body CBF-QP behind a safety shield.

In: nominal commands, poses and obstacles, once per step. Out: safe commands. This module checks the
arguments, `roster.py` turns them into a request, and `step.py` filters it.
"""

import contextlib
import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError, AssumptionWarning, StallWarning
from ecbf.filter.build import Builder
from ecbf.filter.cache import Cache
from ecbf.filter.interruption import Interruption
from ecbf.filter.parameters import Parameters, refuse
from ecbf.filter.roster import Roster
from ecbf.filter.settings import Settings
from ecbf.methods.catalogue import settings_of
from ecbf.methods.formulation import Formulation
from ecbf.methods.own import OwnMethod
from ecbf.methods.signature import Signature, UserMethod
from ecbf.model.arguments import floats, number, whole
from ecbf.model.changing import SHAPE_NAMES, ChangeCount, HasShapes, ShapeLibrary, Shapes, required
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import require_fit, shapes_of
from ecbf.model.link import NavigatorLink, link_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outcome import Outcome
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM, STOP
from ecbf.model.team import Robots
from ecbf.solvers.program import SolveAll
from shapes import Shape
from shapes.arguments import Array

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

    _in_use: Shapes
    _roster: Roster | None
    _interruption: Interruption

    def __init__(
        self,
        methods: list[Formulation],
        solve_all: SolveAll,
        parameters: dict[str, Any],
        *,
        own: tuple[Signature, Mapping[str, Any]] | None = None,
        factory: Any = None,
    ) -> None:
        """Assemble a certificate as the first releases did, from a formulation for each body."""
        given = {"method": own[0].method, "gains": own[1]} if own else {}
        builder = Builder(Settings.of_parameters(parameters, robot=methods[0].body.robot, **given))
        builder.solve_all = solve_all
        if factory:
            builder.formulation = Cache(lambda safe_set, extent, _: factory(safe_set, extent))
        for each in methods:
            builder.formulation.known[each.safe_set, each.true_body.shape, each.body.robot] = each
        extents = tuple(method.true_body.shape for method in methods)
        listed = parameters.get("robots")
        self._begin(builder, Shapes(methods[0].safe_set, extents if listed else extents[0]))

    @classmethod
    def built_by(cls, builder: Builder, shapes: Shapes) -> "ExtentBarrierCertificate":
        """A certificate whose parts come from this builder."""
        certificate = cls.__new__(cls)
        certificate._begin(builder, shapes)
        return certificate

    def _begin(self, builder: Builder, shapes: Shapes) -> None:
        self._builder = builder
        self._library = ShapeLibrary(shapes)
        self.shapes = shapes
        self._described: tuple[Shapes, dict[str, Any]] = shapes, self._describe({})
        self.reset()

    @property
    def parameters(self) -> dict[str, Any]:
        """Every setting in use, with the gains derived for each of the present extents.

        It can be read, copied and saved as JSON. To change a setting, make a new certificate.
        """
        shapes, parameters = self._described
        if shapes != self.shapes or not isinstance(parameters, Parameters):  # as after pickling
            self._described = self.shapes, self._describe(parameters)
        return self._described[1]

    @parameters.setter
    def parameters(self, _: object) -> None:
        refuse("a setting")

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

        If the call raises, send `brake()` or brake in the same way yourself, and go on calling.
        """
        try:
            return self._filtered(dxu, x, obstacles, lost, time, link)
        except BaseException:
            with contextlib.suppress(ValueError, IndexError):
                self._asked = np.shape(x)[1]
            self._interruption.begin(self._roster, x, lost)
            raise

    def brake(self) -> Array:
        """Take a step in which all robots brake, in place of a call. Returns the commands to send.

        This is the gate's backup controller: each robot slows along its arc as fast as its limits
        allow. Use it after an error, and at the end of a run until the commands are zero.
        """
        if not self._roster:
            return np.zeros((2, self._robots or self._asked))
        self._interruption.cancel()
        self._roster.brake()
        return np.array(self._roster.sent).T.copy()

    def _filtered(
        self,
        dxu: ArrayLike,
        x: ArrayLike,
        obstacles: Sequence[Obstacle],
        lost: Sequence[int],
        time: float | None,
        link: NavigatorLink | None,
    ) -> Array:
        columns, lost = _checked(x, obstacles, lost)
        count = columns.shape[1]
        nominals = list(zip(*floats("dxu", dxu, 2, count).tolist(), strict=True))
        self._interruption.catch_up(self._roster, columns, lost)
        roster = self._roster_of(columns)
        if self._interruption.is_holding:
            said = "fallback", self._interruption.reason, "gate"
            self.last = Outcome(*([each] * count for each in said))
            return self.brake()
        if time is not None:
            roster.time = number("time", time, -np.inf)
        link = link_of(dxu, link)
        if self.shapes != self._in_use:
            self._changes.add(self.shapes)
            self._in_use = self.shapes
            if link and not link.allows_for(self.shapes, count):
                warnings.warn(_NAVIGATOR_NOT_TOLD, StallWarning, stacklevel=3)

        if link and not link.require(self._builder.faults):
            unfiltered = self._builder.settings.unfiltered
            nominals = [u if i in unfiltered else STOP for i, u in enumerate(nominals)]
        avoiding = link.avoiding if link else None
        commands, self.last, findings = roster.step(
            self._builder.layout(self.shapes, count), nominals, columns, obstacles, lost, avoiding
        )
        self.findings += findings
        try:
            for finding in findings:
                warnings.warn(finding, AssumptionWarning, stacklevel=3)
        except AssumptionWarning:  # the user has made warnings errors, so nothing is sent
            roster.filter.gate.retract()
            raise
        roster.sent = commands
        sent = np.array(commands, order="F").T
        if link:
            link.report(sent, lost)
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
        roster = self._roster
        if roster and roster.has_poses and roster.count != columns.shape[1]:
            raise ArgumentError(f"x must have a column for each of the {roster.count} robots")
        roster = self._roster_of(columns)
        shapes = self._library.changed(self.shapes, safe_set, extent, roster.count)
        layout = self._builder.layout(shapes, roster.count)
        held = self._interruption.is_holding
        return not held and roster.is_change_safe(layout, columns, obstacles, lost)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Precompute the filter for this body or safe set, so that a later change to it is fast."""
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        # The smallest possible team, for use if the number of robots is not known yet.
        fewest = max(self._builder.settings.unfiltered, default=-1) + 2
        self._builder.layout(shapes, len(shapes.extents(self._robots or fewest)))

    def note_rest(self) -> None:
        """Tell the filter that, since its last call, the robots have braked to rest without it.

        They must have kept their paths' curvature. Unlike `reset`, this keeps the safety guarantee
        for robots that rest very near to a boundary.
        """
        if self._roster and self._roster.sightings.is_unclear:
            self._roster = None
        if self._roster:
            self._roster.note_rest()
        self._interruption = Interruption()

    def reset(self) -> None:
        """Forget all earlier calls, for a new run from rest. The safe set and the bodies stay."""
        self.last = Outcome()
        """What the last call did to each robot: its `status`, `reason` and `author`."""
        self.findings: list[str] = []
        """The violations of the guarantee's assumptions seen in this run. Each gave a warning."""
        self._roster = None
        self._own: OwnMethod | None = None
        self._asked = 0  # the columns of a call that failed
        self._interruption = Interruption()
        self._in_use = self.shapes
        self._changes: ChangeCount = ChangeCount(self.shapes)

    @property
    def _robots(self) -> int | None:
        """How many robots there are, if that is known yet."""
        if isinstance(self.shapes.extent, tuple):
            return len(self.shapes.extent)
        if isinstance(robot := self._builder.settings.robot, tuple):
            return len(robot)
        return self._roster.count if self._roster else None

    def _change(self, safe_set: Shape | None, extent: Shape | Sequence[Shape] | None) -> None:
        """Set the safe set and the body shapes for the next filter call. None keeps the old one.

        The CBF method for a new shape is built at once, so that a shape which it cannot handle
        raises ArgumentError here, and not in the next control step.
        """
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        if shapes != self._in_use:
            self._changes.require_room(shapes)
        self._builder.formulations(shapes)
        self.shapes = shapes

    def _describe(self, earlier: dict[str, Any]) -> Parameters:
        """The parameters for the present shapes, with any keys that the user added `earlier`."""
        settings, extent = self._builder.settings, self.shapes.extent
        posed = self._builder.formulations(self.shapes)
        described = settings.described() | {
            "robots": len(extent) if isinstance(extent, tuple) else None,
            "gains": [each.gains for each in posed if settings.method != "none"],
            "by_distance": any(each.by_distance for each in posed),
        }
        reserved = [*settings_of(settings.method).defaults, *settings.gains, *SHAPE_NAMES, "robot"]
        parameters = Parameters(described, reserved)
        parameters.update({name: earlier[name] for name in earlier if name not in described})
        return parameters

    def _own_method(self) -> OwnMethod | None:
        self._own = self._own or self._builder.own_method()
        return self._own

    def _roster_of(self, x: Array) -> Roster:
        count = x.shape[1]
        old = self._roster
        if old and (old.sightings.is_team_at(x) or (old.count == count and not old.has_poses)):
            return old
        if count == 0:
            raise ArgumentError("x has no columns: there must be at least one robot")
        if (listed := len(self.shapes.extents(count))) != count:
            raise ArgumentError(f"x has {count} columns, but {listed} extents were given")
        if old and old.count != count:
            self._own = None
        layout = self._builder.layout(self.shapes, count)
        parts = self._builder.filter(len(layout.formulations), self._own_method())
        roster = Roster(layout, parts)
        if old:
            roster.inherit(old, x)
        self._roster = roster
        return roster


def _checked(
    x: ArrayLike, obstacles: Sequence[Obstacle], lost: Sequence[int]
) -> tuple[Array, list[int]]:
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
    wheel_lag: float = 0.0,
    dead_band: float = 0.0,
    robot: Robots = ROBOTARIUM,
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
            `(dxu, x, seen) -> dxu`, or a class whose instances are one of these. `"none"` runs
            bare, and so has no guarantee, unless `assist=False`.
        samples: The number of points on the extent's boundary at which constraints are posed. With
            fewer, the robot must keep more clearance.
        solver: `"cvxopt"` (interior point), or the quicker `"planar"` (active set). Method `"sos"`
            needs cvxopt.
        delay: The most steps that a command may take to act.
        pose_error: Bounds on the error of a measured position, in metres, and heading, in radians.
        stretch: A bound on the sampling period: the longest that a step may last, in time steps.
        wheel_error: The largest fraction by which a wheel may run fast or slow.
        wheel_lag: The longest time constant, in seconds, with which the wheels follow a command.
        dead_band: The wheel speed, in m/s, below which a wheel may stand.
        robot: The robot's time step, its limits on speed and acceleration, and the distance of its
            single-integrator point ahead of the axle; or a list with one for each robot.
        unwedge: Whether a robot that is told to turn, and has no room to, drives forwards or
            backwards until it has. On by default for `"sampled"`, `"sos"` and `"tight"` only.
        give_way: Whether a robot that is blocked by another tries to drive round it.
        bare: Send the solution of the method's program, posed with the safe set and the wheel
            limits alone, or a stop if it has none. There is then no gate (the safety shield), and
            so no guarantee.
        assist: With False, the method runs with the gate alone, which may only slow its command or
            brake. A whole filter always runs that way. By default other methods also get ecbf's
            manoeuvres, and its constraints for other robots and obstacles.
        unfiltered: The robots whose commands pass unchanged, within any limits that they were
            `restricted` to. The others keep clear of them.
        **gains: Values to use in place of the derived ones: `gamma`, `A`, `B` and `tau` for
            `"sampled"`; `alpha1`, `alpha2` and `multiplier_degree` for `"sos"`; `gamma` for the
            other programs; `barrier_gain`, `safety_radius` and `projection_distance` for `"rps"`.
            Your own method gets them as keyword arguments.

    Raises:
        ArgumentError: For a bad argument, or a body that cannot fit in the safe set.
    """
    extents = shapes_of(safe_set, extent, robot)
    listed = isinstance(extent, Sequence)
    count = len(extents) if listed else len(robot) if isinstance(robot, Sequence) else None
    settings = Settings(
        method=method,
        samples=samples,
        solver=solver,
        faults=Uncertainty(delay, pose_error, stretch, wheel_error, wheel_lag, dead_band),
        robot=robot,
        unwedge=unwedge,
        give_way=give_way,
        bare=bare,
        assist=assist,
        unfiltered=outsider_list(unfiltered, count),
        gains=gains,
    )
    builder = Builder(settings)
    for shape in dict.fromkeys(extents):
        require_fit(safe_set, shape)
    settings.warn_of_surprises(_DEFAULTS)
    shapes = Shapes(safe_set, tuple(extents) if listed else extents[0])
    return ExtentBarrierCertificate.built_by(builder, shapes)


_DEFAULTS = inspect.signature(create_extent_barrier_certificate).parameters
