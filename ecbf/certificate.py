"""The barrier certificate for Robotarium robots. One step: look, propose, admit."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import flag, floats, whole
from ecbf.bare import bare_step
from ecbf.errors import ArgumentError, AssumptionWarning
from ecbf.gate.admission import Admitted, Gate, Proposal
from ecbf.methods.base import Method
from ecbf.methods.catalogue import WHOLE_BODY_METHODS, choose, method_name
from ecbf.methods.own import Barrier
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import require_fit, shapes_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.planned import Planned
from ecbf.model.robot import ROBOTARIUM, STOP, Command, Pose, Unicycle
from ecbf.model.room import Room
from ecbf.model.surroundings import Sight, Surroundings, View
from ecbf.outcome import Outcome
from ecbf.steering.lookahead import LookAhead
from ecbf.steering.prediction import Prediction
from ecbf.steering.proposers import SolveAll, proposals, solve
from ecbf.steering.reasons import (
    EXPOSED,
    LOST,
    NOTHING_PASSED,
    bad_starts,
    contact_reasons,
    is_held,
)
from ecbf.steering.search import Search
from ecbf.steering.situation import Situation, situations
from ecbf.steering.watchdog import Finding, Watchdog
from shapes import Shape
from shapes.arguments import Array

MOST_SAMPLES = 100_000
_NOT_SINGLE_INTEGRATOR = (
    "This is no single-integrator barrier: give it poses and (v, omega), or use "
    "ecbf.robotarium.protect"
)


class _Team:
    """The filter of one run."""

    def __init__(
        self, methods: list[Method], room: Room, solve_all: SolveAll, settings: dict[str, Any]
    ) -> None:
        self.bodies = bodies = [method.body for method in methods]
        self._surroundings, self._gate = Surroundings(room, bodies), Gate(bodies)
        self.methods, self._room, self._solve_all = methods, room, solve_all
        searches = {m: Search(m.body) if m.fits else None for m in dict.fromkeys(methods)}
        unwedge, give_way = settings["unwedge"], settings["give_way"]
        self._lookahead = LookAhead([searches[m] for m in methods], unwedge, give_way)
        self._far = Sight([m.sight for m in methods], [body.sight(body.rate) for body in bodies])
        self._near = Sight(*2 * [[body.margin for body in bodies]])
        robot, faults = bodies[0].robot, bodies[0].uncertainty
        self._prediction = Prediction(robot, faults) if faults.delay or bodies[0].blur else None
        self._watchdog, self._first = Watchdog(robot, faults, len(bodies)), True
        self._sent, self._robot = [STOP] * len(bodies), robot

    def step(
        self,
        nominals: list[Command],
        poses: list[Pose],
        obstacles: Sequence[Obstacle],
        lost: Sequence[int],
        planned: bool,
    ) -> tuple[list[Proposal], list[Finding]]:
        """Each robot's command with its status and reason, and what was newly found amiss."""
        in_flight = self._gate.in_flight()

        # Look. The gate goes by where the robots are measured, the proposers by where they will be.
        look = self._surroundings.look
        if self._prediction:
            later = self._prediction.predict(poses, in_flight, self._sent)
            measured = look(poses, obstacles, self._near)
            ahead = look(later, obstacles, self._far, len(in_flight[0]) * self._robot.time_step)
        else:
            ahead = measured = look(poses, obstacles, self._far)

        findings = self._watchdog.observe(poses, self._sent, lost)
        if self._first:
            findings, self._first = bad_starts(measured), False

        team = situations(
            ahead, self._room, self.bodies, nominals, planned, poses, in_flight, self._sent
        )
        solve(team, self.methods, self._solve_all)
        self._lookahead.watch(team)
        heard = [proposals(now, self.methods[now.index], self._lookahead) for now in team]
        admitted = self._gate.admit(measured, self._watchdog.restrain(heard), lost)

        decisions = self._explained(admitted, team, measured, ahead)
        self._sent = [decision.command for decision in decisions]
        return decisions, findings

    def _explained(
        self, admitted: Admitted, team: list[Situation], measured: View, ahead: View
    ) -> list[Proposal]:
        touching = contact_reasons(measured, ahead) if measured.contacts or ahead.contacts else {}
        decisions = []
        for i, proposal in enumerate(admitted.proposals):
            command, status, author, _, _ = decision = proposal or NOTHING_PASSED
            if i in touching or i in admitted.exposed:
                decision = Proposal(command, "recovering", author, touching.get(i, EXPOSED))
            elif status == "filtered" and is_held(self._robot, team[i].nominal, command):
                decision = decision._replace(
                    reason=f"held by {ahead.solids.name(team[i].blocker())}"
                )
            decisions.append(decision)
        return decisions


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
        self._team: _Team | None = None

    def __call__(
        self,
        dxu: ArrayLike,
        x: ArrayLike,
        obstacles: Sequence[Obstacle] = (),
        *,
        lost: Sequence[int] = (),
    ) -> Array:
        """Nominal (v, omega) (2 x N) and poses (3 x N) -> a new 2 x N array of safe commands.

        `lost` lists robots that are not being tracked. They are stopped; give their last poses.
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
        if self._team is None or len(self._team.bodies) != len(poses):
            self._team = self._form_team(len(poses))

        plan = Planned.behind(dxu)
        if plan is not None and plan.widen(self._methods[0].body.uncertainty):
            nominals = [STOP] * len(poses)
        if self.parameters["method"] == "none":
            decisions = list(map(self._limit_only, nominals))
        elif self.parameters["bare"]:
            decisions = bare_step(self._team.methods, self._room, self._solve_all, nominals, poses)
        else:
            decisions, findings = self._team.step(
                nominals, poses, obstacles, lost, plan is not None
            )
            for robot, text in findings:
                self.findings.append(f"robot {robot} {text}")
                warnings.warn(self.findings[-1], AssumptionWarning, stacklevel=2)
        for i in lost:
            decisions[i] = LOST
        commands, status, author, reason, _ = zip(*decisions, strict=True)
        self.last = Outcome(status, reason, author)
        sent = np.array(commands).T.copy()
        if plan is not None:
            plan.sent = sent.copy()
        return sent

    def reset(self) -> None:
        """Forget all earlier calls, as for a new run that starts at rest."""
        self._team, self.last, self.findings = None, Outcome(), []

    def _form_team(self, count: int) -> _Team:
        listed = self.parameters["robots"]
        if count == 0:
            raise ArgumentError("x has no columns: there must be at least one robot")
        if listed not in (None, count):
            raise ArgumentError(f"x has {count} columns, but {listed} extents were given")
        methods = self._methods if listed else self._methods * count
        return _Team(methods, self._room, self._solve_all, self.parameters)

    def _limit_only(self, nominal: Command) -> Proposal:
        robot = self._methods[0].body.robot
        if robot.wheel_speed(nominal) <= robot.max_speed:
            return Proposal(nominal, "nominal", "method")
        return Proposal(robot.limit(nominal), "filtered", "method")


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
        "samples": samples,
        "solver": solver,
        **asdict(uncertainty),
        "unwedge": method in WHOLE_BODY_METHODS if unwedge is None else flag("unwedge", unwedge),
        "give_way": flag("give_way", give_way),
        "robots": len(extents) if isinstance(extent, Sequence) else None,
        "gains": [made[shape].gains for shape in extents] if method != "none" else [],
    }
    return ExtentBarrierCertificate([made[shape] for shape in extents], solve_all, parameters)
