"""The supervisor of the sampling-based MPC, which overrides a method that cannot cope.

In: each robot's `Situation`. Out: a proposal, by the author "lookahead", for each overridden robot.
An override begins if a moving obstacle threatens, the body is within a margin, the program is
infeasible, or the robot is deadlocked. `search.py` finds the plans, and `rollouts.py` defines the
units: the length L, the tick and the arc.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecbf.assist.aim import Aim, taken_goals
from ecbf.assist.search import TICKS, RolloutSearch
from ecbf.assist.sliding import TOUCHES, sliding_command
from ecbf.errors import SolverError
from ecbf.gate.proposal import Proposal
from ecbf.methods.situation import Situation
from ecbf.model.body import Body
from ecbf.model.robot import STOP, Command
from ecbf.model.walls import SAFE_SET, Wall
from ecbf.solvers.program import Answer
from shapes.arguments import Array

# A robot is held (deadlocked) if it is sent less than this fraction of its nominal command...
_HELD = 0.25
# ...for about this many seconds. A shorter wait starts manoeuvres sooner and more often.
_WAIT = 0.4
# A plan or a navigator's route is blocked if the robot is sent less than this fraction of it.
_BLOCKED = 0.05
# The forgetting factor, per search, of the memory of blocked arcs.
_FORGETTING = 0.9
# A nominal command asks for a turn if its turning part exceeds this fraction of it. A robot whose
# nominal command is below this fraction of full speed counts as parked.
_TURNING = 0.02
# Ticks for which an override outlasts a margin violation or an infeasible program.
_BRIEFLY = 2
# Ticks for which an override outlasts a threat from a moving obstacle, or a deadlock.
_MANOEUVRE = 10
# The temporary goal of a robot that gives way, in its body frame and in units of L. It is to the
# right for every robot, so that robots circle round each other.
_ASIDE = 4 * np.exp([-1.2j])
# The temporary goals for passing a parked robot, which may be done on either side.
_PAST = 4 * np.exp([-0.7j, 0.7j])
# Seconds for which a robot keeps trying to give way in one place, before it gives up...
_PATIENCE = 6.0
# ...plus this many seconds for each robot of the team, since a crowd takes longer to clear.
_PATIENCE_PER_ROBOT = 4.0
# Seconds for which a robot that is wedged against a wall keeps trying to get free in one place.
_WALL_PATIENCE = 60.0
# A robot that gets this many L from where it was held is in a new place, and those timers restart.
_PLACE = 5


@dataclass
class _Override:
    """The state of one period during which the MPC controls a robot."""

    reason: str
    """The reason to report with the status "fallback". If empty, the status is "filtered"."""
    goals: Array | None = None
    """Temporary goals in the world frame, or None to follow the nominal command."""
    until: float = -math.inf
    """The time after which the override ends, unless its cause persists."""
    plan: Array = field(default_factory=lambda: np.zeros(TICKS, complex))
    began: float = -math.inf
    """The time at which the plan's first tick began."""
    searched: float = -math.inf
    """The time of the last search."""
    blocked: complex = 0j
    """The decaying sum of the recent arcs that failed to move the robot."""
    floors: dict[Wall, float] = field(default_factory=dict)
    """The clearance from each wall when a search first saw it. Plans should not go below it."""
    first: dict[Wall, float] = field(default_factory=dict)
    """The clearance from each wall on entering its margin, or the latest one in an overlap."""


@dataclass(slots=True)
class _Robot:
    """What the MPC remembers about one robot."""

    search: RolloutSearch
    aim: Aim
    override: _Override | None = None
    last: Situation | None = None
    """The robot one step ago."""
    waited: float = 0.0
    """The net seconds for which the robot has been held."""
    held_since: float = math.inf
    """The time at which the robot was first held in this place; infinite if it is not held."""
    held_at: complex = 0j

    @property
    def nominal(self) -> Command:
        return self.last.nominal if self.last else STOP

    def achieved(self, situation: Situation) -> float:
        """The fraction of its nominal command that the robot was sent at the last step."""
        return self.last.share(situation.wheels.last) if self.last else 1.0


class SamplingMpc:
    """Sampling-based MPC for a team. Each step replans one robot at most: the most overdue."""

    def __init__(
        self, search_for: Callable[[Body], RolloutSearch], unwedge: bool, give_way: bool
    ) -> None:
        self._search_for = search_for
        self._give_way = give_way
        self._wall_patience = _WALL_PATIENCE * unwedge
        self._patience = 0.0
        self.robots: dict[int, _Robot] = {}
        self._random = np.random.default_rng(0)
        self._time = 0.0
        self._taken: set[int] | None = None
        """The robots whose goals are occupied, or None if not yet computed at this step."""

    def adopt_shapes(self, team: Sequence[Situation]) -> None:
        """Plan for the shapes of these situations from now on. Manoeuvres under way go on."""
        self._patience = (_PATIENCE + _PATIENCE_PER_ROBOT * len(team)) * self._give_way
        before = self.robots
        self.robots = {}
        for i, situation in enumerate(team):
            if situation.formulation.fits:
                search = self._search_for(situation.body)
                robot = self.robots[i] = before.get(i) or _Robot(search, Aim(search.length))
                robot.search = search
                if robot.override:  # its clearances were those of the old shapes
                    robot.override.floors = {}
                    robot.override.first = {}

    def watch(self, team: Sequence[Situation], answers: Sequence[Answer | None]) -> None:
        """Advance one step: decide which robots the MPC takes over from their CBF, and replan one.

        The robot with the oldest plan is replanned, if that is over half an MPC time step old.
        """
        self._time += team[0].body.robot.time_step
        self._taken = None
        due = []
        for i, robot in self.robots.items():
            situation, answer = team[i], answers[i]
            busy = robot.override or robot.waited or situation.view.moving
            if busy or robot.achieved(situation) < _HELD or not isinstance(answer, tuple):
                self._update_override(situation, answer, robot)
            robot.last = situation
            if len(team) > 1:  # the measured pose is the one that the controller saw
                robot.aim.observe(situation.measured, situation.nominal)
            if robot.override and self._time - robot.override.searched > robot.search.tick / 2:
                due.append((robot.override.searched, i, robot.override))
        if due:
            _, i, override = min(due)
            self._replan(team[i], override, self.robots[i].search)

    def propose(self, situation: Situation, answer: Answer | None) -> Proposal | None:
        """The manoeuvre that follows the plan, or stops a robot that has given up giving way."""
        if not (robot := self.robots.get(situation.index)):
            return None
        if not (override := robot.override):
            gave_up = (
                self._patience
                and robot.held_since < math.inf
                and situation.is_hindered(answer)
                and self._is_futile(situation, robot)
                and situation.is_held_by_robot()
            )
            return situation.proposal(STOP, "lookahead") if gave_up else None
        tick = min(self._age(override, robot.search), TICKS - 1)
        aim = robot.search.command(override.plan.item(tick))
        command = sliding_command(situation, aim, override.first)
        if override.reason:
            return Proposal(command, "fallback", "lookahead", (override.reason,), fleeing=True)
        return Proposal(command, "filtered", "lookahead", fleeing=True)

    def _replan(self, situation: Situation, override: _Override, search: RolloutSearch) -> None:
        # A plan may graze a wall that stops the real robot. Remember its first arc, so that the
        # search tries something else.
        aim = override.plan.item(0)
        sent = search.arc(situation.wheels.last)
        override.blocked = _FORGETTING * override.blocked + aim * (abs(sent) < _BLOCKED * abs(aim))
        if age := self._age(override, search):
            override.plan = override.plan[np.minimum(np.arange(TICKS) + age, TICKS - 1)]
            override.began = self._time
        override.plan, override.floors = search.best(
            situation,
            plan=override.plan,
            goals=override.goals,
            floors=override.floors,
            blocked=override.blocked,
            random=self._random,
        )
        override.searched = self._time

    def _age(self, override: _Override, search: RolloutSearch) -> int:
        """The whole MPC time steps since the current plan began, capped at the horizon."""
        return int(min((self._time - override.began) / search.tick, TICKS))

    def _update_override(self, situation: Situation, answer: Answer | None, robot: _Robot) -> None:
        """Begin, extend or end the period in which the MPC controls one robot in place of its CBF.

        Meanwhile, record the clearance with which the robot entered each object's safety margin.
        """
        change = abs(robot.search.arc(situation.nominal) - robot.search.arc(robot.nominal))
        # The nominal command has changed sharply, so the old manoeuvre no longer applies.
        if change > 0.5 and (situation.nominal == STOP or not robot.override):
            robot.held_since = math.inf if robot.waited else robot.held_since
            robot.waited = 0.0
            robot.override = robot.override if situation.touching else None

        if needed := self._needed_override(situation, answer, robot):
            override = robot.override = robot.override or needed
            override.until = max(override.until, needed.until)
        elif robot.override and (
            self._time > robot.override.until or (situation.avoiding and robot.override.reason)
        ):
            robot.override = None
        if robot.override:
            touching, present = situation.touching, situation.view.walls
            first = {
                wall: gap
                for wall, gap in robot.override.first.items()
                if wall in touching or (gap > TOUCHES and (wall.rule or wall in present))
            }
            over = {wall: gap for wall, gap in touching.items() if gap <= TOUCHES}
            robot.override.first = touching | first | over

    def _needed_override(
        self, situation: Situation, answer: Answer | None, robot: _Robot
    ) -> _Override | None:
        """A new period of MPC control if this robot's CBF cannot cope now, or else None.

        The causes, in order, are a moving obstacle on its path, a violated safety margin, an
        infeasible CBF program and a deadlock.
        """
        search = robot.search
        command = (
            answer
            if isinstance(answer, tuple)
            else situation.nominal
            if situation.planned
            else STOP
        )
        if (
            situation.view.moving
            and not situation.avoiding
            and search.is_in_the_way(situation, command)
        ):
            reason = "it keeps out of a moving obstacle's way"
            return _Override(reason, until=self._time + _MANOEUVRE * search.tick)
        if situation.touching:
            return _Override(
                "", until=self._time + _BRIEFLY * search.tick * (not situation.planned)
            )
        if isinstance(answer, SolverError) and situation.nominal != STOP:
            return _Override(str(answer), until=self._time + _BRIEFLY * search.tick)
        return self._deadlock_override(situation, robot)

    def _deadlock_override(self, situation: Situation, robot: _Robot) -> _Override | None:
        """Update a robot's deadlock timers. Returns a period of MPC control to free it, or None.

        One is due if the robot has been obstructed for long enough, and has not already tried for
        too long. To pass another robot, the MPC gets temporary goals to the side.
        """
        search = robot.search
        # The timer counts up while the robot is held and down otherwise, so that jitter cancels.
        lost = 1 - min(robot.achieved(situation), 1.0) / (_BLOCKED if situation.planned else _HELD)
        robot.waited += situation.body.robot.time_step * lost
        robot.waited = 0.0 if robot.override else max(robot.waited, 0.0)
        if abs(situation.pose.position - robot.held_at) > _PLACE * search.length:
            robot.held_since = math.inf
        if robot.waited < _WAIT * (1 + situation.planned):
            return None
        # No route leads out of a spot that is too tight to turn in, so gain some clearance.
        if situation.planned:
            robot.waited = 0.0
            pinched = situation.blocker() == SAFE_SET
            return _Override("", until=self._time + _BRIEFLY * search.tick) if pinched else None
        nominal = search.arc(situation.nominal)
        turns = abs(nominal.imag) > _TURNING * abs(nominal)
        robot.waited = situation.body.robot.time_step
        robot.held_at = situation.pose.position
        robot.held_since = min(robot.held_since, self._time)
        if not situation.is_held_by_robot():
            patient = self._time - robot.held_since < self._wall_patience * turns
            return _Override("", until=self._time + _MANOEUVRE * search.tick) if patient else None
        if not self._patience or self._is_futile(situation, robot):
            return None
        other = self.robots.get(situation.blocker().number)
        parked = not other or abs(search.arc(other.nominal)) < _TURNING
        offsets = math.copysign(search.length, situation.nominal[0]) * (_PAST if parked else _ASIDE)
        goals = situation.pose.to_world(offsets)
        roomy = situation.room.shape.nearest_at(goals)[0] > search.length / 2
        goals = goals[roomy] if roomy.any() else situation.pose.to_world(offsets.conj())
        return _Override("", goals, self._time + (TICKS if parked else _MANOEUVRE) * search.tick)

    def _is_futile(self, situation: Situation, robot: _Robot) -> bool:
        """Whether a deadlocked robot should give up: it tried too long, or its goal is taken."""
        if self._taken is None:
            self._taken = taken_goals(
                {i: each.aim for i, each in self.robots.items()}, situation.view
            )
        return self._time - robot.held_since >= self._patience or situation.index in self._taken
