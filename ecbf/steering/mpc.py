"""The supervisor of the sampling-based MPC, which overrides a method that cannot cope.

In: each robot's `Situation`. Out: a proposal, by the author "lookahead", for each overridden robot.
An override begins if a moving obstacle threatens, the body is within a margin, the program is
infeasible, or the robot is deadlocked. `search.py` finds the plans, and `rollouts.py` defines the
units: the length L, the tick and the arc.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.model.robot import STOP, Command
from ecbf.steering.aim import Aim, taken_goals
from ecbf.steering.search import TICKS, RolloutSearch
from ecbf.steering.situation import Situation
from ecbf.steering.sliding import TOUCHES, slid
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
    floors: dict[int, float] = field(default_factory=dict)
    """The clearance from each wall when a search first saw it. Plans should not go below it."""
    first: dict[int, float] = field(default_factory=dict)
    """The clearance from each wall on entering its margin, or the latest one in an overlap."""


@dataclass(slots=True)
class _Robot:
    """What the MPC remembers about one robot."""

    search: RolloutSearch
    aim: Aim
    override: _Override | None = None
    nominal: Command = STOP
    waited: float = 0.0
    """The net seconds for which the robot has been held."""
    held_since: float = math.inf
    """The time at which the robot was first held in this place; infinite if it is not held."""
    held_at: complex = 0j


class SamplingMpc:
    """Sampling-based MPC for a team. Each step replans one robot at most: the most overdue."""

    def __init__(
        self, searches: Sequence[RolloutSearch | None], unwedge: bool, give_way: bool
    ) -> None:
        """Set up the MPC that may override each robot's CBF, given its optimiser (None: never).

        `unwedge` and `give_way` enable escapes from deadlock against walls and against robots.
        """
        self._robots = {
            i: _Robot(search, Aim(search.length)) for i, search in enumerate(searches) if search
        }
        self._wall_patience = _WALL_PATIENCE * unwedge
        self._patience = (_PATIENCE + _PATIENCE_PER_ROBOT * len(searches)) * give_way
        self._random, self._time = np.random.default_rng(0), 0.0
        self._taken: set[int] | None = None
        """The robots whose goals are occupied, or None if not yet computed at this step."""

    def watch(self, team: Sequence[Situation]) -> None:
        """Advance one step: decide which robots the MPC takes over from their CBF, and replan one.

        The robot with the oldest plan is replanned, if that is over half an MPC time step old.
        """
        self._time += team[0].body.robot.time_step
        due, self._taken = [], None
        for i, robot in self._robots.items():
            now = team[i]
            busy = robot.override or robot.waited or now.view.moving
            if busy or not isinstance(now.answer, tuple) or now.share(now.sent[i]) < _HELD:
                self._update_override(now, robot)
            robot.nominal = now.nominal
            if len(team) > 1:
                robot.aim.observe(now.measured, now.nominal)  # the pose that the controller saw
            if robot.override and self._time - robot.override.searched > robot.search.tick / 2:
                due.append((robot.override.searched, i, robot.override, robot.search))
        if due:
            _, i, override, search = min(due)
            # A plan may graze a wall that stops the real robot. Remember its first arc, so that the
            # search tries something else.
            aim, sent = override.plan.item(0), search.arc(team[i].sent[i])
            override.blocked = _FORGETTING * override.blocked + aim * (
                abs(sent) < _BLOCKED * abs(aim)
            )
            if age := self._age(override, search):
                override.plan = override.plan[np.minimum(np.arange(TICKS) + age, TICKS - 1)]
                override.began = self._time
            override.plan, override.floors = search.best(
                team[i],
                plan=override.plan,
                goals=override.goals,
                floors=override.floors,
                blocked=override.blocked,
                random=self._random,
            )
            override.searched = self._time

    def renumber(self, walls: Mapping[int, int]) -> None:
        """Re-index the MPC's stored clearances after the obstacle list changes.

        `walls` maps the old index of each object to its new one. Those left out are forgotten.
        """
        for override in filter(None, (robot.override for robot in self._robots.values())):
            override.first = {walls[w]: gap for w, gap in override.first.items() if w in walls}
            override.floors = {walls[w]: gap for w, gap in override.floors.items() if w in walls}

    def propose(self, now: Situation) -> Proposal | None:
        """The MPC's present command, filtered by a CBF-QP, if the MPC controls this robot.

        Otherwise it is a stop if the robot has given up on passing another robot, or else None.
        """
        if not (robot := self._robots.get(now.index)):
            return None
        if not (override := robot.override):
            # If giving way has not helped, the robot stops instead of creeping round the others.
            gave_up = (
                self._patience
                and robot.held_since < math.inf
                and now.is_hindered()
                and self._is_futile(now, robot)
            )
            return now.proposal(STOP, "lookahead") if gave_up and now.is_held_by_robot() else None
        aim = robot.search.command(
            override.plan.item(min(self._age(override, robot.search), TICKS - 1))
        )
        status = "fallback" if override.reason else "filtered"
        return Proposal(slid(now, aim, override.first), status, "lookahead", override.reason, True)

    def _age(self, override: _Override, search: RolloutSearch) -> int:
        """The whole MPC time steps since the current plan began, capped at the horizon."""
        return int(min((self._time - override.began) / search.tick, TICKS))

    def _update_override(self, now: Situation, robot: _Robot) -> None:
        """Begin, extend or end the period in which the MPC controls one robot in place of its CBF.

        Meanwhile, record the clearance with which the robot entered each object's safety margin.
        """
        change = abs(robot.search.arc(now.nominal) - robot.search.arc(robot.nominal))
        # The nominal command has changed sharply, so the old manoeuvre no longer applies.
        if change > 0.5 and (now.nominal == STOP or not robot.override):
            robot.held_since = math.inf if robot.waited else robot.held_since
            robot.waited, robot.override = 0.0, robot.override if now.touching else None

        if needed := self._needed_override(now, robot):
            override = robot.override = robot.override or needed
            override.until = max(override.until, needed.until)
        elif robot.override and (
            self._time > robot.override.until or (now.avoiding and robot.override.reason)
        ):
            robot.override = None
        if robot.override:
            first = {
                w: c for w, c in robot.override.first.items() if c > TOUCHES or w in now.touching
            }
            over = {wall: gap for wall, gap in now.touching.items() if gap <= TOUCHES}
            robot.override.first = now.touching | first | over

    def _needed_override(self, now: Situation, robot: _Robot) -> _Override | None:
        """A new period of MPC control if this robot's CBF cannot cope now, or else None.

        The causes, in order, are a moving obstacle on its path, a violated safety margin, an
        infeasible CBF program and a deadlock.
        """
        search, answer = robot.search, now.answer
        command = answer if isinstance(answer, tuple) else now.nominal if now.planned else STOP
        if now.view.moving and not now.avoiding and search.is_in_the_way(now, command):
            reason = "it keeps out of a moving obstacle's way"
            return _Override(reason, until=self._time + _MANOEUVRE * search.tick)
        if now.touching:
            return _Override("", until=self._time + _BRIEFLY * search.tick * (not now.planned))
        if isinstance(answer, SolverError) and now.nominal != STOP:
            return _Override(str(answer), until=self._time + _BRIEFLY * search.tick)
        return self._deadlock_override(now, robot)

    def _deadlock_override(self, now: Situation, robot: _Robot) -> _Override | None:
        """Update a robot's deadlock timers. Returns a period of MPC control to free it, or None.

        One is due if the robot has been obstructed for long enough, and has not already tried for
        too long. To pass another robot, the MPC gets temporary goals to the side.
        """
        search = robot.search
        # The timer counts up while the robot is held and down otherwise, so that jitter cancels.
        lost = 1 - min(now.share(now.sent[now.index]), 1.0) / (_BLOCKED if now.planned else _HELD)
        robot.waited += now.body.robot.time_step * lost
        robot.waited = 0.0 if robot.override else max(robot.waited, 0.0)
        if abs(now.pose.position - robot.held_at) > _PLACE * search.length:
            robot.held_since = math.inf
        if robot.waited < _WAIT * (1 + now.planned):
            return None
        # No route leads out of a spot that is too tight to turn in, so gain some clearance.
        if now.planned:
            robot.waited, pinched = 0.0, now.blocker() == now.view.solids.room
            return _Override("", until=self._time + _BRIEFLY * search.tick) if pinched else None
        asked, by_robot = search.arc(now.nominal), now.is_held_by_robot()
        turns = abs(asked.imag) > _TURNING * abs(asked)
        robot.waited, robot.held_at = now.body.robot.time_step, now.pose.position
        robot.held_since = min(robot.held_since, self._time)
        if not by_robot:
            patient = self._time - robot.held_since < self._wall_patience * turns
            return _Override("", until=self._time + _MANOEUVRE * search.tick) if patient else None
        if not self._patience or self._is_futile(now, robot):
            return None
        other = self._robots.get(now.view.solids.other(now.blocker()))
        parked = not other or abs(search.arc(other.nominal)) < _TURNING
        offsets = math.copysign(search.length, now.nominal[0]) * (_PAST if parked else _ASIDE)
        goals = now.pose.to_world(offsets)
        roomy = now.room.shape.nearest_at(goals)[0] > search.length / 2
        goals = goals[roomy] if roomy.any() else now.pose.to_world(offsets.conj())
        return _Override("", goals, self._time + (TICKS if parked else _MANOEUVRE) * search.tick)

    def _is_futile(self, now: Situation, robot: _Robot) -> bool:
        """Whether a deadlocked robot should give up: it tried too long, or its goal is taken."""
        if self._taken is None:
            self._taken = taken_goals({i: each.aim for i, each in self._robots.items()}, now.view)
        return self._time - robot.held_since >= self._patience or now.index in self._taken
