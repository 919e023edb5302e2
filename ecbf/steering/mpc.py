"""The look-ahead: it takes a robot over while the method's answer will not do."""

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

_HELD, _WAIT = 0.25, 0.4  # a robot is held if it gets less than this share, for so many seconds
_BLOCKED, _FORGETS = 0.05, 0.9  # the same share for a plan; how much of that one search keeps
_TURNING = 0.02  # the least share of a command that counts as a wish to turn
_BRIEFLY, _MANOEUVRE = 2, 10  # ticks for which it keeps a robot, after the last sign of trouble
# In L, where a robot gives way to. All go right, and so round; past one that stands, either side.
_ASIDE, _PAST = 4 * np.exp([-1.2j]), 4 * np.exp([-0.7j, 0.7j])
_PATIENCE = 6.0, 4.0  # seconds for which it gives way in one place, and more for each robot
_WALL_PATIENCE, _PLACE = 60.0, 5  # the same for a wedge; the radius of a place, in L


@dataclass
class _Override:
    """The time for which the look-ahead has a robot."""

    reason: str
    goals: Array | None = None
    until: float = -math.inf
    plan: Array = field(default_factory=lambda: np.zeros(TICKS, complex))
    began: float = -math.inf
    """When the plan's first tick did."""
    searched: float = -math.inf
    blocked: complex = 0j
    """The arcs that lately got the robot nowhere, added up."""
    floors: dict[int, float] = field(default_factory=dict)
    """The clearance from each wall that the search first found."""
    first: dict[int, float] = field(default_factory=dict)
    """The clearance from each wall whose margin it has been in: the first, or an overlap."""


@dataclass(slots=True)
class _Robot:
    search: RolloutSearch
    aim: Aim
    override: _Override | None = None
    nominal: Command = STOP
    waited: float = 0.0
    held_since: float = math.inf
    held_at: complex = 0j


class SamplingMpc:
    """Watches a team. In each step it searches once at most, for the robot with the oldest plan."""

    def __init__(
        self, searches: Sequence[RolloutSearch | None], unwedge: bool, give_way: bool
    ) -> None:
        """A robot without a search is left alone."""
        self._robots = {
            i: _Robot(search, Aim(search.length)) for i, search in enumerate(searches) if search
        }
        self._wall_patience = _WALL_PATIENCE * unwedge
        self._patience = (_PATIENCE[0] + _PATIENCE[1] * len(searches)) * give_way
        self._random, self._time = np.random.default_rng(0), 0.0
        self._taken: set[int] | None = None
        """The robots whose goals are taken, if that has been worked out at this step."""

    def watch(self, team: Sequence[Situation]) -> None:
        """Take in one step: begin and end spells, and search if a plan is half a tick old."""
        self._time += team[0].body.robot.time_step
        due, self._taken = [], None
        for i, robot in self._robots.items():
            now = team[i]
            busy = robot.override or robot.waited or now.view.moving
            if busy or not isinstance(now.answer, tuple) or now.share(now.sent[i]) < _HELD:
                self._note(now, robot)
            robot.nominal = now.nominal
            if len(team) > 1:
                robot.aim.observe(now.pose, now.nominal)
            if robot.override and self._time - robot.override.searched > robot.search.tick / 2:
                due.append((robot.override.searched, i, robot.override, robot.search))
        if due:
            _, i, override, search = min(due)
            # A rollout may graze a wall that stops the robot. Then it must try something else.
            aim, sent = override.plan.item(0), search.arc(team[i].sent[i])
            override.blocked = _FORGETS * override.blocked + aim * (abs(sent) < _BLOCKED * abs(aim))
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
        """The list of obstacles has changed. `walls` has the new number of each that is left."""
        for override in filter(None, (robot.override for robot in self._robots.values())):
            override.first = {walls[w]: gap for w, gap in override.first.items() if w in walls}
            override.floors = {walls[w]: gap for w, gap in override.floors.items() if w in walls}

    def propose(self, now: Situation) -> Proposal | None:
        """The plan's command, for a robot that it has taken over."""
        if not (robot := self._robots.get(now.index)):
            return None
        if not (override := robot.override):
            # Where giving way has not helped, it stands rather than creep round the others.
            spent = (
                self._patience
                and robot.held_since < math.inf
                and now.is_hindered()
                and self._is_futile(now, robot)
            )
            return now.proposal(STOP, "lookahead") if spent and now.is_held_by_robot() else None
        aim = robot.search.command(
            override.plan.item(min(self._age(override, robot.search), TICKS - 1))
        )
        status = "fallback" if override.reason else "filtered"
        return Proposal(slid(now, aim, override.first), status, "lookahead", override.reason, True)

    def _age(self, override: _Override, search: RolloutSearch) -> int:
        return int(min((self._time - override.began) / search.tick, TICKS))

    def _note(self, now: Situation, robot: _Robot) -> None:
        change = abs(robot.search.arc(now.nominal) - robot.search.arc(robot.nominal))
        if change > 0.5 and (now.nominal == STOP or not robot.override):  # it has new orders
            robot.held_since = math.inf if robot.waited else robot.held_since
            robot.waited, robot.override = 0.0, robot.override if now.touching else None

        if trouble := self._trouble(now, robot):
            override = robot.override = robot.override or trouble
            override.until = max(override.until, trouble.until)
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

    def _trouble(self, now: Situation, robot: _Robot) -> _Override | None:
        """The spell that is called for: something is coming, a margin, no answer, or it is held."""
        search, answer = robot.search, now.answer
        command = answer if isinstance(answer, tuple) else now.nominal if now.planned else STOP
        if now.view.moving and not now.avoiding and search.is_in_the_way(now, command):
            reason = "it keeps out of a moving obstacle's way"
            return _Override(reason, until=self._time + _MANOEUVRE * search.tick)
        if now.touching:
            return _Override("", until=self._time + _BRIEFLY * search.tick * (not now.planned))
        if isinstance(answer, SolverError) and now.nominal != STOP:
            return _Override(str(answer), until=self._time + _BRIEFLY * search.tick)
        return self._held(now, robot)

    def _held(self, now: Situation, robot: _Robot) -> _Override | None:
        """A manoeuvre, if it has waited for long enough and has not tried for too long."""
        search = robot.search
        # Time that is lost counts up, and time that is not counts down, so that jitter cancels.
        lost = 1 - min(now.share(now.sent[now.index]), 1.0) / (_BLOCKED if now.planned else _HELD)
        robot.waited += now.body.robot.time_step * lost
        robot.waited = 0.0 if robot.override else max(robot.waited, 0.0)
        if abs(now.pose.position - robot.held_at) > _PLACE * search.length:
            robot.held_since = math.inf
        if robot.waited < _WAIT * (1 + now.planned):
            return None
        if now.planned:  # no route leads out of a pinch that allows no turn, so gain some room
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
        way = math.copysign(search.length, now.nominal[0]) * (_PAST if parked else _ASIDE)
        goals = now.pose.to_world(way)
        roomy = now.room.shape.nearest_at(goals)[0] > search.length / 2
        goals = goals[roomy] if roomy.any() else now.pose.to_world(way.conj())
        return _Override("", goals, self._time + (TICKS if parked else _MANOEUVRE) * search.tick)

    def _is_futile(self, now: Situation, robot: _Robot) -> bool:
        """Whether giving way gains nothing: the robot has tried for long, or its goal is taken."""
        if self._taken is None:
            self._taken = taken_goals({i: each.aim for i, each in self._robots.items()}, now.view)
        return self._time - robot.held_since >= self._patience or now.index in self._taken
