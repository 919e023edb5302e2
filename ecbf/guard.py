"""One robot's filter: pose the program, then choose a command that passes the step check."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ecbf.body import Body
from ecbf.check import leaves_alone, stays_clear
from ecbf.dynamics import STOP, Command, Pose
from ecbf.errors import SolverError
from ecbf.methods.base import Method
from ecbf.methods.tight import holding_rows, tight_program
from ecbf.obstacles import Obstacle, Threat, add_obstacles, escapes
from ecbf.program import Rows
from ecbf.recovery import Recovery
from ecbf.solvers import planar
from ecbf.stalls import Stalls
from ecbf.uncertainty import Motion
from ecbf.walls import Gap, Scene
from shapes.arguments import Array

_SLOWER = [(1, 1), (1, 1 / 2), (1 / 2, 1 / 2), (1 / 4, 1 / 8), (1 / 16, 1 / 16)]  # of v and omega


class Decision(NamedTuple):
    """A command, its status, and why it is a substitute if it is one."""

    command: Command
    status: str
    reason: str = ""


class Guard:
    """Each step: `look`, `aim`, then `program` and `decide` (or else `recover`), and `note`."""

    scene: Scene

    def __init__(self, method: Method, unwedge: bool, index: int) -> None:
        self.method, self.body, self.robot = method, method.body, method.body.robot
        self.threats: list[Threat] = []
        delay = self.body.uncertainty.delay
        self._in_flight = deque([STOP] * delay, maxlen=delay)
        self._recovery = Recovery(self.robot)
        self._stalls = Stalls(self.robot, unwedge, seed=index)
        self._nominal, self._wanted, self._target = STOP, STOP, np.zeros(2)

    def look(self, pose: Pose, obstacles: Sequence[Obstacle]) -> Scene:
        """Survey the safe set and the obstacles."""
        room = self.method.survey(pose)
        self.scene = Scene(pose, room)
        self.scene.add(room)
        self.threats = add_obstacles(self.scene, self.body, obstacles) if obstacles else []
        return self.scene

    def motion(self, command: Command, body: Body) -> Motion:
        """Where the robot can get to, if this command follows those still on their way."""
        return body.uncertainty.motion(self.robot, [*self._in_flight, command], body.radius)

    def coasting(self, body: Body) -> float:
        """How far the body can get from its measured place, if it is told to stop."""
        motion = self.motion(STOP, body)
        return motion.travel(body.radius) + motion.stray(body.radius)

    def aim(self, nominal: Command) -> None:
        """Settle what to aim for, once the scene is complete."""
        self._nominal = nominal
        wanted = self._wanted = self._stalls.wanted(nominal, self.scene)
        excess = self.robot.wheel_speed(wanted) / (1000 * self.robot.max_speed)
        if excess > 1:  # only the direction of such a command matters, and solvers lose digits
            wanted = (wanted[0] / excess, wanted[1] / excess)
        self._target = self.robot.to_single_integrator(wanted)

    def program(self) -> Any:
        """The method's program, with the rows for wheels, neighbours and obstacles."""
        scene = self.scene
        return self.method.program(scene.pose, scene.room, self._target, self._other_rows())

    def decide(self, answer: Array | SolverError) -> Decision:
        """Send the program's answer if it passes the step check, and else a substitute."""
        scene, robot, nominal = self.scene, self.robot, self._nominal
        if isinstance(answer, SolverError):
            if scene.room.measured(scene.pose).least < 0.9 * self.method.standoff:
                # A method with a wide margin of its own has no answer from well within it.
                scene.clear = [gap for gap in scene.clear if gap is not scene.room]
                scene.touching = [scene.room]
                return self.recover()
            self._recovery.note_clear(scene.pose)
            return self._fall_back(str(answer), [])
        self._recovery.note_clear(scene.pose)
        unchanged = answer is self._target and self._wanted is nominal
        if unchanged and robot.wheel_speed(nominal) <= robot.max_speed:
            decision = Decision(nominal, "nominal")
        else:
            decision = Decision(robot.limit(robot.from_single_integrator(answer)), "filtered")
        if self._passes(decision.command) and self._avoids(decision.command):
            return decision
        return self._fall_back("the program's answer failed the step check", [decision.command])

    def recover(self) -> Decision:
        """Steer a body that is touching a wall back into the clear."""
        scene = self.scene
        rows = [self.robot.wheel_rows, *(self._holding(gap) for gap in scene.clear)]
        command = self._recovery.command(
            scene, self._wanted, rows, self.motion, lambda c: self._passes(c) and self._avoids(c)
        )
        names = " and ".join(gap.wall.name for gap in scene.touching)
        return Decision(command, "recovering", f"within the margin of {names}")

    def wait(self) -> Decision:
        """Stand still for a robot that this one touches, but keep track of the contacts."""
        self._recovery.watch(self.scene)
        return Decision(STOP, "recovering", "waiting for a robot that it touches")

    def note(self, command: Command) -> None:
        """Remember what was sent."""
        self._in_flight.append(command)
        self._stalls.note(command)

    def _holding(self, gap: Gap) -> Rows:
        return holding_rows(gap.measured(self.scene.pose), gap.body.rate, gap.body.standoff)

    def _other_rows(self) -> list[Rows]:
        scene, rows = self.scene, [self.robot.wheel_rows]
        for gap in scene.clear:
            if gap is not scene.room:
                rows.append(holding_rows(gap, gap.body.rate, gap.body.roomy))
        for threat in self.threats:
            rows.append(threat.rows(scene.pose))
        return rows

    def _passes(self, command: Command) -> bool:
        """The step check against all that stands still, and against other robots."""
        if command == STOP:
            return True  # the check of the last command that moved the robot covered a stop
        return self._clear_of(self.scene.clear, command)

    def _avoids(self, command: Command) -> bool:
        """The step check against moving obstacles."""
        gaps = [threat.gap for threat in self.threats]
        return all(gap.least > 0 for gap in gaps) and self._clear_of(gaps, command)

    def _is_blameless(self, command: Command) -> bool:
        """Whether the robot keeps off the places where the moving obstacles are now."""
        pose, motion = self.scene.pose, self.motion(command, self.body)
        walls = (threat.gap.wall._replace(doubt=0.0) for threat in self.threats)
        return command == STOP or all(
            stays_clear(Gap.measure(self.body, pose, wall), pose, motion)
            or leaves_alone(self.body, wall, pose, motion)
            for wall in walls
        )

    def _clear_of(self, gaps: list[Gap], command: Command) -> bool:
        body = motion = None
        for gap in gaps:
            if motion is None or gap.body is not body:
                body, motion = gap.body, self.motion(command, gap.body)
            if not stays_clear(gap, self.scene.pose, motion):
                return False
        return True

    def _fall_back(self, reason: str, failed: list[Command]) -> Decision:
        for command in _slower(self._substitutes(failed)):
            if self._passes(command) and self._avoids(command):
                return Decision(command, "fallback", reason)
        if not self.threats:
            return Decision(STOP, "fallback", reason)
        fleeing = _slower(escapes(self.scene, self.threats))
        command = next(c for c in fleeing if self._passes(c) and self._is_blameless(c))
        if self._avoids(command):
            return Decision(command, "fallback", reason)
        return Decision(
            command, "recovering", "a moving obstacle is too near to be sure to miss it"
        )

    def _substitutes(self, failed: list[Command]) -> Iterator[Command]:
        """Answers to the least demanding rows that we have, by the solver that cannot be off."""
        scene, robot = self.scene, self.robot
        room = scene.room.measured(scene.pose)
        others = self._other_rows()
        program = tight_program(room, self.body.rate, self.method.standoff, self._target, others)
        with suppress(SolverError):  # only a moving obstacle can make it infeasible
            yield robot.limit(robot.from_single_integrator(planar.solve(program)))
        yield from failed


def _slower(commands: Iterable[Command]) -> Iterator[Command]:
    return ((v * a, omega * b) for v, omega in commands for a, b in _SLOWER)
