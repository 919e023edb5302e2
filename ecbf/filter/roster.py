"""The edge of the filter, where the user's columns become a request, and its result becomes text.

The filter knows only the filtered robots, numbered from zero, and treats an unfiltered robot as one
more obstacle.
"""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecbf.filter.explanation import Decided
from ecbf.filter.sightings import Sightings
from ecbf.filter.step import Filter
from ecbf.gate.proposal import Proposal
from ecbf.methods.layout import Layout
from ecbf.methods.scene import Request
from ecbf.methods.seen import World
from ecbf.model.body import Body
from ecbf.model.braking import braked, is_acceleration_limited
from ecbf.model.changing import lies_within
from ecbf.model.obstacles import Obstacle
from ecbf.model.outcome import Outcome
from ecbf.model.robot import ROBOTARIUM, STOP, Command, Pose, Unicycle
from ecbf.model.tracker import WRONG_VELOCITY, Tracker
from ecbf.model.walls import SAFE_SET, Finding, Kind, Pair, Reason, Wall
from shapes.arguments import Array


class Roster:
    """One run of a certificate: its members, its clock, its obstacles' tracks and its filter."""

    def __init__(self, layout: Layout, filter: Filter) -> None:
        self.filter = filter
        self.count = len(layout.bodies)
        self.time = 0.0
        self.sent: Sequence[Command] = [STOP] * self.count
        """The last commands, those of unfiltered robots too."""
        self._layout = layout
        self._team = [body.robot for body in layout.bodies]
        self._time_step = self._team[0].time_step
        self._filtered = [i for i in range(self.count) if i not in layout.outsiders]
        self.sightings = Sightings(
            filter.gate, self._filtered, layout.bodies[0].uncertainty.pose_error
        )
        self._tracker = Tracker(max(robot.max_speed for robot in self._team))
        self._last: World | None = None
        self._approved: list[Layout] = []  # shapes found safe since the last step
        self._joined: set[Wall] = set()

    @property
    def has_begun(self) -> bool:
        """Whether a step has been filtered."""
        return self._last is not None

    @property
    def has_poses(self) -> bool:
        """Whether the robots have been seen, in a step or as they joined a run."""
        return bool(self.sightings.poses.size)

    @property
    def bodies(self) -> list[Body]:
        """Every robot's true body."""
        return self._layout.bodies

    @property
    def is_slow_to_stop(self) -> bool:
        """Whether a robot with limits on acceleration is under way."""
        team: list[Any] = self.filter.gate.motions
        return any(is_acceleration_limited(each.robot) and any(each.last) for each in team)

    def step(
        self,
        layout: Layout,
        nominals: list[Command],
        x: Array,
        obstacles: Sequence[Obstacle],
        lost: list[int],
        avoiding: Sequence[int] | None,
    ) -> tuple[Sequence[Command], Outcome, list[str]]:
        """Filter one step. Returns the commands, what was done to each, and the new findings.

        `avoiding` lists the robots whose planned trajectories avoid moving obstacles, and is None
        without a navigator.
        """
        tracked = {}
        findings = self.filter.observer.findings
        if obstacles or not self._tracker.is_idle:
            tracked = self._tracker.update(obstacles, self._time_step)
            findings += [Finding(wall, (WRONG_VELOCITY,)) for wall in self._tracker.newly_doubted]
        # Judged again, approved shapes could fail by noise alone, and the gate would let go.
        if any(layout is each for each in self._approved):
            self.filter.gate.note_safe_start()
        elif layout is not self._layout or self._joined:
            self.filter.gate.restart(self._endangered(layout, x, tracked, lost))
        self._layout = layout
        self._approved = []
        self._joined = set()
        request = self._request(layout, nominals, x, tracked, lost, avoiding)
        self._last = request.world
        self.sightings.poses = request.world.measured
        self.sightings.unseen = lost
        self.time += self._time_step

        decided = self.filter.step(request)
        texts = [self._text((f.subject, " ", *f.reason)) for f in findings + decided.findings]
        findings.clear()
        return *self._outcome(decided, nominals), texts

    def brake(self) -> None:
        """Take a step in which every robot brakes."""
        self.filter.observer.note_gap()
        self.time += self._time_step
        self.sightings.unseen = range(self.count)
        ours = dict(zip(self._filtered, self.filter.gate.brake(), strict=True))
        self.sent = [ours.get(i) or braked(self._team[i], u) for i, u in enumerate(self.sent)]

    def note_rest(self) -> None:
        """Record that all robots have braked to rest since the last step."""
        self.filter.observer.note_gap()
        self.filter.gate.note_rest()
        self.sightings.unseen = range(self.count)
        self.sent = [STOP] * self.count

    def inherit(self, old: "Roster", x: Array) -> None:
        """Go on with the run of another number of robots. Those at `x` are known by their poses."""
        if not old.has_poses:
            return
        numbers, doubted = old.sightings.staying(x[:, self._filtered])
        self.filter.gate.inherit(old.filter.gate, numbers)
        self.sent = [
            old.sent[i] if i in self._layout.outsiders else STOP for i in range(self.count)
        ]
        self.time = old.time
        self.sightings.poses = x.copy()
        self._tracker = old._tracker
        if numbers:  # otherwise these are other robots altogether, at their start
            self.filter.observer.note_gap()
            unchecked = [k for j, k in numbers.items() if Wall(Kind.ROBOT, j) in old._joined]
            self._joined = {Wall(Kind.ROBOT, k) for k in doubted + unchecked}
            self._joined |= old._joined & {SAFE_SET}
            safe = old._layout, *old._approved
            self._joined |= min((self._new_since(each, numbers) for each in safe), key=len)

    def _new_since(self, old: Layout, numbers: dict[int, int]) -> set[Wall]:
        """The newcomers, and the outlines that take up more space than in another team's layout."""
        bodies = self._layout.true.bodies
        same = [
            k for j, k in numbers.items() if lies_within(bodies[k].shape, old.true.bodies[j].shape)
        ]
        new = {Wall(Kind.ROBOT, k) for k in range(len(bodies)) if k not in same}
        return new if lies_within(old.room.shape, self._layout.room.shape) else new | {SAFE_SET}

    def is_change_safe(
        self, layout: Layout, x: Array, obstacles: Sequence[Obstacle], lost: list[int]
    ) -> bool:
        """Whether `layout`'s shapes hit nothing while all robots brake."""
        # These poses may be the last step's, and so one step old. Treat the moving robots as
        # untracked, which allows for their motion since then.
        gate = self.filter.gate
        if self._last and np.array_equal(x, self._last.measured):
            lost = [*lost, *(i for k, i in enumerate(self._filtered) if gate.unseen_travel(k, 1.0))]
        tracked = self._tracker.preview(obstacles, self._time_step)
        if safe := not self._endangered(layout, x, tracked, lost):
            self._approved.append(layout)
        return safe

    def _endangered(
        self, new: Layout, x: Array, tracked: dict[Wall, Obstacle], lost: list[int]
    ) -> set[Pair]:
        grown = self._grown(new) | self._joined
        if self.has_begun and not grown:
            return set()
        # Unfiltered robots keep their last commands, so that asking about a change and making it
        # give the same verdict.
        nominals = list(self._last.nominals) if self._last else [STOP] * self.count
        request = self._request(new, nominals, x, tracked, lost, None)
        view = new.true.look(request.poses, request.obstacles)
        return self.filter.gate.endangered(view, grown, request.lost)

    def _grown(self, new: Layout) -> set[Wall]:
        """The outlines that take up new space: larger bodies, or a smaller safe set."""
        old = self._layout
        inner_and_outer = {SAFE_SET: (old.room.shape, new.room.shape)}
        for k, i in enumerate(self._filtered):
            inner_and_outer[Wall(Kind.ROBOT, k)] = new.bodies[i].shape, old.bodies[i].shape
        for i, shape in new.outsiders.items():
            inner_and_outer[Wall(Kind.UNFILTERED, i)] = shape, old.outsiders[i]
        within = {pair: lies_within(*pair) for pair in set(inner_and_outer.values())}
        return {wall for wall, pair in inner_and_outer.items() if not within[pair]}

    def _request(
        self,
        layout: Layout,
        nominals: list[Command],
        x: Array,
        obstacles: dict[Wall, Obstacle],
        lost: list[int],
        avoiding: Sequence[int] | None,
    ) -> Request:
        ours = self._filtered
        poses = list(map(Pose.at, *x.tolist()))
        things = list(obstacles.values())
        world = World(layout.room.shape, layout.bodies, ours, self.time, nominals, x.copy(), things)
        planned = None if avoiding is None else [i in avoiding for i in ours]
        if layout.outsiders:
            obstacles = obstacles | {
                Wall(Kind.UNFILTERED, i): Obstacle(
                    shape, *_course(self._team[i], poses[i], nominals[i])
                )
                for i, shape in layout.outsiders.items()
            }
            nominals, poses = [nominals[i] for i in ours], [poses[i] for i in ours]
            lost = [k for k, i in enumerate(ours) if i in lost]
        return Request(layout, nominals, poses, obstacles, lost, planned, world)

    def _outcome(
        self, decided: Decided, nominals: list[Command]
    ) -> tuple[Sequence[Command], Outcome]:
        ours = self._filtered
        decisions = decided.proposals
        if len(ours) < self.count:
            decisions = list(map(_unfiltered, self._team, nominals))
            for i, decision in zip(ours, decided.proposals, strict=True):
                decisions[i] = decision
            decided = decided.renumbered(ours)
        commands, status, author, reasons, _ = zip(*decisions, strict=True)
        outcome = Outcome(status, [self._text(r) if r else "" for r in reasons], author)
        outcome.no_answer = decided.no_answer
        outcome.overruled = decided.overruled
        outcome.broken = decided.broken
        outcome.slack = decided.slack
        outcome.method_time = decided.method_time
        return commands, outcome

    def _text(self, reason: Reason) -> str:
        return "".join(part if isinstance(part, str) else self._name(part) for part in reason)

    def _name(self, wall: Wall) -> str:
        if wall.kind is Kind.SAFE_SET:
            return "the safe set"
        if wall.kind is Kind.OBSTACLE:
            present = [track.wall for track in self._tracker.tracks]
            return f"obstacle {present.index(wall)}" if wall in present else "an earlier obstacle"
        column = self._filtered[wall.number] if wall.kind is Kind.ROBOT else wall.number
        return f"the collision rule with robot {column}" if wall.rule else f"robot {column}"


def _course(robot: Unicycle, pose: Pose, nominal: Command) -> tuple[list[float], list[float]]:
    """An unfiltered robot's pose and velocity as an obstacle's. It does as it is told."""
    place, turn = pose
    v, omega = robot.limit(nominal)
    return [place.real, place.imag, cmath.phase(turn)], [v * turn.real, v * turn.imag, omega]


def _unfiltered(robot: Unicycle, nominal: Command) -> Proposal:
    is_stock = robot.max_speed == ROBOTARIUM.max_speed and not robot.is_restricted
    if not (is_stock or robot.allows(nominal)):  # the Robotarium applies its own limits
        return Proposal(robot.limit(nominal), "filtered", "user")
    return Proposal(nominal, "nominal", "user")
