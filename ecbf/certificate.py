"""The barrier certificate for Robotarium robots."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecbf import team
from ecbf.arguments import flag, floats, whole
from ecbf.body import Body
from ecbf.dynamics import STOP, Command, Pose, Unicycle
from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.fit import require_fit
from ecbf.guard import Decision, Guard
from ecbf.methods.base import Method
from ecbf.methods.baselines import Point, Shrunk
from ecbf.methods.sampled import Sampled
from ecbf.methods.tight import Tight
from ecbf.obstacles import Obstacle
from ecbf.solvers import interior, planar
from ecbf.uncertainty import Uncertainty
from shapes import Shape
from shapes.arguments import Array

ROBOTARIUM = Unicycle()
STATUSES = ("nominal", "filtered", "fallback", "recovering")
WHOLE_BODY_METHODS = ("sampled", "sos", "tight")
METHODS = (*WHOLE_BODY_METHODS, "point", "shrunk", "none")
SOLVERS = {"cvxopt": interior.solve_all, "planar": planar.solve_all}
SETTINGS = ("samples", "solver", "delay", "pose_error", "stretch", "wheel_error", "unwedge")
"""What every method takes, besides its gains."""
MOST_SAMPLES = 100_000


class Outcome(NamedTuple):
    """What the last call did, with one entry for each robot."""

    status: list[str]
    """"nominal", "filtered", "fallback" or "recovering"."""
    reason: list[str]
    """Why a substitute was sent; empty if none was."""


class ExtentBarrierCertificate:
    """Filters commands so that whole bodies stay in the safe set and off each other.

    Make one with `create_extent_barrier_certificate`. Call it once per step and send what it
    returns: it remembers its recent commands, because with a delay they are still to act.
    """

    def __init__(
        self,
        methods: list[Method],
        solve_all: Callable[[list[Any]], list[Any]],
        parameters: dict[str, Any],
    ) -> None:
        self.parameters = parameters
        """Every setting in use, including the derived gains of each extent."""
        self.last = Outcome([], [])
        self._methods, self._solve_all = methods, solve_all
        self._guards: list[Guard] = []
        self._team: list[Body] = []
        self._steps = 0

    def __call__(self, dxu: ArrayLike, x: ArrayLike, obstacles: Sequence[Obstacle] = ()) -> Array:
        """Nominal commands (2 x N) and poses (3 x N) -> a new 2 x N array of safe commands."""
        poses = floats("x", x, 3, None).T.tolist()
        nominals = [(v, omega) for v, omega in floats("dxu", dxu, 2, len(poses)).T.tolist()]
        if obstacles != () and not (
            isinstance(obstacles, Sequence) and all(isinstance(o, Obstacle) for o in obstacles)
        ):
            raise ArgumentError("obstacles must be a list of ecbf.Obstacle")
        if len(poses) != len(self._guards) or not poses:
            self._form_team(len(poses))

        if self.parameters["method"] == "none":
            decisions = [self._limit_only(nominal) for nominal in nominals]
        else:
            decisions = self._filter(nominals, [Pose.at(*pose) for pose in poses], obstacles)
        commands, status, reason = zip(*decisions, strict=True)
        self.last = Outcome(list(status), list(reason))
        return np.array(commands).T.copy()

    def reset(self) -> None:
        """Forget all earlier calls, as for a new run that starts at rest."""
        self._guards, self._steps, self.last = [], 0, Outcome([], [])

    def _form_team(self, count: int) -> None:
        listed = self.parameters["robots"]
        if count == 0:
            raise ArgumentError("x has no columns: there must be at least one robot")
        if listed not in (None, count):
            raise ArgumentError(f"x has {count} columns, but {listed} extents were given")
        methods = self._methods if listed else self._methods * count
        self._guards = [Guard(m, self.parameters["unwedge"], i) for i, m in enumerate(methods)]
        if count > 1:
            grown = {m: team.team_body(m.body, self.parameters["samples"]) for m in set(methods)}
            self._team = [grown[method] for method in methods]

    def _limit_only(self, nominal: Command) -> Decision:
        robot = self._methods[0].body.robot
        if robot.wheel_speed(nominal) <= robot.max_speed:
            return Decision(nominal, "nominal")
        return Decision(robot.limit(nominal), "filtered")

    def _filter(
        self, nominals: list[Command], poses: list[Pose], obstacles: Sequence[Obstacle]
    ) -> list[Decision]:
        guards, robots = self._guards, range(len(poses))
        scenes = [guards[i].look(poses[i], obstacles) for i in robots]
        if len(guards) > 1:
            team.add_neighbours(scenes, self._team, list(map(Guard.coasting, guards, self._team)))

        for i in robots:
            guards[i].aim(nominals[i])
        clear = [i for i in robots if not scenes[i].touching]
        answers = self._solve_all([guards[i].program() for i in clear])
        decisions = {i: guards[i].decide(a) for i, a in zip(clear, answers, strict=True)}

        # Robots that touch each other take turns, so that each can treat the other as a wall.
        self._steps += 1
        for i in robots if self._steps % 2 else reversed(robots):
            if i in decisions:
                continue
            if any(j in decisions and decisions[j].command != STOP for j in scenes[i].touched):
                decisions[i] = guards[i].wait()
            else:
                decisions[i] = guards[i].recover()

        for i in robots:
            guards[i].note(decisions[i].command)
        return [decisions[i] for i in robots]


def create_extent_barrier_certificate(
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    method: str = "sampled",
    samples: int = 200,
    solver: str = "cvxopt",
    delay: int = 0,
    pose_error: tuple[float, float] = (0.0, 0.0),
    *,
    stretch: float = 1.0,
    wheel_error: float = 0.0,
    robot: Unicycle = ROBOTARIUM,
    unwedge: bool | None = None,
    **gains: float,
) -> ExtentBarrierCertificate:
    """Make a filter that keeps each robot's whole body inside `safe_set`.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame (x forward, the axle at the origin), or a list
            with one for each robot.
        method: "sampled" (Theorem 3), "sos" (Theorem 2) or "tight"; or one of the baselines
            "point", "shrunk" and "none".
        samples: Points on the extent's boundary, for the rows and for the step check.
        solver: "cvxopt", or the quicker "planar". Method "sos" needs cvxopt.
        delay: The most steps that a command may take to act.
        pose_error: Bounds on the error of a measured position and heading.
        stretch: The longest that a step may last, in time steps.
        wheel_error: The largest fraction by which a wheel may run fast or slow.
        robot: The time step, the wheel limits and the look-ahead distance.
        unwedge: Whether a robot that is told to turn, and has no room to, drives forwards or
            backwards until it has. On by default for "tight".
        **gains: In place of derived ones: gamma, A, B and tau for "sampled"; alpha1, alpha2 and
            multiplier_degree for "sos"; gamma for the others.

    Raises:
        ArgumentError: For a bad argument, or a body that cannot fit.
    """
    extents = list(extent) if isinstance(extent, Sequence) else [extent]
    bodies: list[Any] = extents or [None]
    for name, shape in [("safe_set", safe_set), *(("extent", body) for body in bodies)]:
        if not isinstance(shape, Shape):
            raise ArgumentError(
                f"{name} must be a shape, such as shapes.Disc(1), not {shape!r:.60}"
            )
        if name == "extent" and not shape.bounded:
            raise ArgumentError(f"an extent must be bounded, and {shape!r:.80} is not")
    if not isinstance(robot, Unicycle):
        raise ArgumentError(f"robot must be an ecbf.Unicycle, not {robot!r:.60}")
    samples = whole("samples", samples, 2, MOST_SAMPLES)
    uncertainty = Uncertainty(delay, pose_error, stretch, wheel_error)
    kind, solve_all = _choose(method, solver, gains)

    made = {}
    for shape in dict.fromkeys(extents):
        require_fit(safe_set, shape)
        made[shape] = kind(safe_set, Body.sampled(shape, samples, robot, uncertainty), **gains)
    parameters = {
        "method": method,
        "samples": samples,
        "solver": solver,
        **asdict(uncertainty),
        "unwedge": method == "tight" if unwedge is None else flag("unwedge", unwedge),
        "robots": len(extents) if isinstance(extent, Sequence) else None,
        "gains": [made[shape].gains for shape in extents] if method != "none" else [],
    }
    return ExtentBarrierCertificate([made[shape] for shape in extents], solve_all, parameters)


def gain_names(method: str) -> list[str]:
    """The names of the gains that a method takes."""
    parameters = inspect.signature(_choose(method, "cvxopt", {})[0]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def _choose(
    method: str, solver: str, gains: dict[str, float]
) -> tuple[Callable[..., Method], Callable[[list[Any]], list[Any]]]:
    if method not in METHODS:
        raise UnknownNameError("method", method, METHODS)
    if solver not in tuple(SOLVERS):
        raise UnknownNameError("solver", solver, SOLVERS)
    for name in gains:
        if name not in gain_names(method):
            valid = [*SETTINGS, *gain_names(method)]
            raise UnknownNameError(f"setting for method {method!r}:", name, valid)
    if method != "sos":
        kinds: dict[str, type[Method]] = {"sampled": Sampled, "tight": Tight, "shrunk": Shrunk}
        return kinds.get(method, Point), SOLVERS[solver]
    if solver != "cvxopt":
        raise ArgumentError("method 'sos' is not a QP in two variables: it needs solver 'cvxopt'")
    # Imported here so that uploads of the other methods can leave these modules out.
    from ecbf.methods.sos import Sos
    from ecbf.solvers.semidefinite import solve_all

    return Sos, solve_all
