"""The barrier certificate for Robotarium robots, as its users see it."""

import cmath
import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import flag, floats, whole
from ecbf.errors import ArgumentError, AssumptionWarning
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.catalogue import WHOLE_BODY_METHODS, choose, method_name
from ecbf.methods.own import Barrier
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import require_fit, shapes_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import guarded, outsider_list
from ecbf.model.planned import Planned
from ecbf.model.robot import ROBOTARIUM, STOP, Command, Pose, Unicycle
from ecbf.model.room import Room
from ecbf.model.tracker import WRONG_VELOCITY, Tracker
from ecbf.outcome import Outcome
from ecbf.steering.proposers import SolveAll
from ecbf.team import Team
from shapes import Shape
from shapes.arguments import Array

MOST_SAMPLES = 100_000
_NOT_SINGLE_INTEGRATOR = (
    "This is no single-integrator barrier: give it poses and (v, omega), or use "
    "ecbf.robotarium.protect"
)


class ExtentBarrierCertificate:
    """Filters commands so that whole bodies stay in the safe set and off each other.

    Make one with `create_extent_barrier_certificate`. Call it once per step and send what it
    returns: it remembers its recent commands, because with a delay they are still to act.
    """

    def __init__(
        self, methods: list[Method], solve_all: SolveAll, parameters: dict[str, Any]
    ) -> None:
        self.parameters = parameters
        """Every setting in use, including the derived gains of each extent."""
        self.last = Outcome()
        self.findings: list[str] = []
        """What has been seen in this run that the guarantee assumes away. Each gave a warning."""
        self._methods, self._solve_all = methods, solve_all
        self._room = Room(methods[0].safe_set)
        self._run: _Run | None = None

    def __call__(
        self,
        dxu: ArrayLike,
        x: ArrayLike,
        obstacles: Sequence[Obstacle] = (),
        *,
        lost: Sequence[int] = (),
    ) -> Array:
        """Nominal (v, omega) (2 x N) and poses (3 x N) -> a new 2 x N array of safe commands.

        `lost` lists robots that are not being tracked. Give their last poses. Those that are
        filtered are stopped.
        """
        try:
            poses = list(map(Pose.at, *floats("x", x, 3, None).tolist()))
        except ArgumentError as error:
            if isinstance(x, np.ndarray) and x.ndim == len(x) == 2:
                raise ArgumentError(f"{error}. {_NOT_SINGLE_INTEGRATOR}") from None
            raise
        lost = [whole("a lost robot", i, 0, len(poses) - 1) for i in lost]
        nominals = list(map(tuple, floats("dxu", dxu, 2, len(poses)).T.tolist()))
        if obstacles != ():
            obstacle_list(obstacles)
        if self._run is None or self._run.count != len(poses):
            self._run = self._new_run(len(poses))

        plan = Planned.behind(dxu)
        if plan is not None and plan.widen(self._methods[0].body.uncertainty):
            nominals = [
                u if i in self.parameters["unfiltered"] else STOP for i, u in enumerate(nominals)
            ]
        decisions, findings = self._run.step(nominals, poses, obstacles, lost, plan)
        for finding in findings:
            self.findings.append(finding)
            warnings.warn(finding, AssumptionWarning, stacklevel=2)
        commands, status, author, reason, _ = zip(*decisions, strict=True)
        self.last = Outcome(status, reason, author)
        sent = np.array(commands).T.copy()
        if plan is not None:
            plan.sent, plan.lost = sent.copy(), lost
        return sent

    def reset(self) -> None:
        """Forget all earlier calls, as for a new run that starts at rest."""
        self._run, self.last, self.findings = None, Outcome(), []

    def _new_run(self, count: int) -> "_Run":
        listed = self.parameters["robots"]
        if count == 0:
            raise ArgumentError("x has no columns: there must be at least one robot")
        if listed not in (None, count):
            raise ArgumentError(f"x has {count} columns, but {listed} extents were given")
        methods = self._methods if listed else self._methods * count
        return _Run(methods, self._room, self._solve_all, self.parameters)


class _Run:
    """Sorts out what the team must keep off: obstacles, and the robots that are not filtered."""

    def __init__(
        self, methods: list[Method], room: Room, solve_all: SolveAll, settings: dict[str, Any]
    ) -> None:
        self.count, self._robot = len(methods), methods[0].body.robot
        outsiders = outsider_list(settings["unfiltered"], self.count)
        self._ours = [i for i in range(self.count) if i not in outsiders]
        self._team = Team([methods[i] for i in self._ours], room, solve_all, settings)
        shapes = [methods[i].body.shape for i in self._ours]
        self._outsiders = {
            i: guarded(methods[i].body.shape, shapes, methods[i].body.blur) for i in outsiders
        }
        self._tracker = Tracker(self._robot.max_speed)

    def step(
        self,
        nominals: list[Command],
        poses: list[Pose],
        obstacles: Sequence[Obstacle],
        lost: list[int],
        plan: Planned | None,
    ) -> tuple[list[Proposal], list[str]]:
        """Each robot's command, and what was newly found amiss."""
        texts = []
        if obstacles or not self._tracker.is_idle:
            obstacles = self._tracker.update(obstacles, self._robot.time_step)
            texts = [f"obstacle {i} {WRONG_VELOCITY}" for i in self._tracker.newly_doubted]
        foreseen = None if plan is None else [i in plan.foreseen for i in self._ours]
        if not self._outsiders:
            decisions, findings = self._team.step(nominals, poses, obstacles, lost, foreseen)
            return decisions, texts + [f"robot {i} {text}" for i, text in findings]

        names = {f"robot {k}": f"robot {i}" for k, i in enumerate(self._ours)}
        seen, decisions = list(obstacles), [Proposal(u, "nominal", "user") for u in nominals]
        for i, shape in self._outsiders.items():
            (place, turn), (v, omega) = poses[i], self._robot.limit(nominals[i])
            names[f"obstacle {len(seen)}"] = f"robot {i}"
            pose = place.real, place.imag, cmath.phase(turn)
            seen.append(Obstacle(shape, pose, (v * turn.real, v * turn.imag, omega)))

        def renamed(text: str) -> str:
            return re.sub(r"(robot|obstacle) \d+", lambda name: names.get(name[0], name[0]), text)

        ours = [nominals[i] for i in self._ours], [poses[i] for i in self._ours]
        missing = [k for k, i in enumerate(self._ours) if i in lost]
        filtered, findings = self._team.step(*ours, seen, missing, foreseen)
        for i, decision in zip(self._ours, filtered, strict=True):
            decisions[i] = decision._replace(reason=renamed(decision.reason))
        return decisions, texts + [renamed(f"robot {k} {text}") for k, text in findings]


def create_extent_barrier_certificate(
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    method: str | Barrier = "sampled",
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
    unfiltered: Sequence[int] = (),
    **gains: float,
) -> ExtentBarrierCertificate:
    """Make a filter that keeps each robot's whole body inside `safe_set`.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame (x forward, the axle at the origin), or a list
            with one for each robot.
        method: "sampled" (Theorem 3), "sos" (Theorem 2) or "tight"; or one of the baselines
            "point", "shrunk" and "none"; or a barrier of your own, as a function of `Seen`.
        samples: Points on the extent's boundary, for the rows. Fewer need more room.
        solver: "cvxopt", or the quicker "planar". Method "sos" needs cvxopt.
        delay: The most steps that a command may take to act.
        pose_error: Bounds on the error of a measured position and heading.
        stretch: The longest that a step may last, in time steps.
        wheel_error: The largest fraction by which a wheel may run fast or slow.
        robot: The time step, the wheel limits and the look-ahead distance.
        unwedge: Whether a robot that is told to turn, and has no room to, drives forwards or
            backwards until it has. On by default for our three methods only.
        give_way: Whether a robot that another holds up tries to get round it.
        bare: Send the answer of the method's program, on the safe set and the wheel limits alone,
            or a stop if it has none. There is no gate then, and so no guarantee.
        unfiltered: Robots whose commands pass as they are. The others keep clear of them.
        **gains: In place of derived ones: gamma, A, B and tau for "sampled"; alpha1, alpha2 and
            multiplier_degree for "sos"; gamma for the others.

    Raises:
        ArgumentError: For a bad argument, or a body that cannot fit.
    """
    extents = shapes_of(safe_set, extent, robot)
    samples = whole("samples", samples, 2, MOST_SAMPLES)
    uncertainty = Uncertainty(delay, pose_error, stretch, wheel_error)
    kind, solve_all = choose(method, solver, gains, flag("bare", bare))

    made = {}
    for shape in dict.fromkeys(extents):
        require_fit(safe_set, shape)
        body = Body.sampled(shape, samples, robot, Uncertainty() if bare else uncertainty)
        made[shape] = kind(safe_set, body, **gains)
    parameters = {
        "method": method_name(method),
        "own_barrier": callable(method),
        "bare": bool(bare),
        "unfiltered": outsider_list(
            unfiltered, len(extents) if isinstance(extent, Sequence) else None
        ),
        "samples": samples,
        "solver": solver,
        **asdict(uncertainty),
        "unwedge": method in WHOLE_BODY_METHODS if unwedge is None else flag("unwedge", unwedge),
        "give_way": flag("give_way", give_way),
        "robots": len(extents) if isinstance(extent, Sequence) else None,
        "gains": [made[shape].gains for shape in extents] if method != "none" else [],
    }
    return ExtentBarrierCertificate([made[shape] for shape in extents], solve_all, parameters)
