"""Who is in a run: the filtered robots, the unfiltered ones, and the obstacles.

The `Team` knows only the filtered robots, numbered from zero. To it an unfiltered robot is one more
obstacle. This module translates between those numbers and the user's columns.
"""

import cmath
import re
from collections.abc import Sequence
from typing import Any

from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.catalogue import SolveAll
from ecbf.methods.own import OwnMethod
from ecbf.methods.seen import World
from ecbf.model.obstacles import Obstacle
from ecbf.model.outsiders import guarded, outsider_list
from ecbf.model.robot import Command, Pose
from ecbf.model.room import Room
from ecbf.model.tracker import WRONG_VELOCITY, Tracker
from ecbf.outcome import ASSISTED, Outcome
from ecbf.team import Request, Team
from shapes.arguments import Array


class Roster:
    """One run of a certificate."""

    def __init__(
        self,
        methods: list[Method],
        room: Room,
        solve_all: SolveAll,
        own: OwnMethod | None,
        settings: dict[str, Any],
    ) -> None:
        self.count, self.time, self._own = len(methods), 0.0, own
        self._robot = methods[0].body.robot
        self._unfiltered = outsider_list(settings["unfiltered"], self.count)
        self._ours = [i for i in range(self.count) if i not in self._unfiltered]
        self._team = Team([methods[i] for i in self._ours], room, solve_all, own, settings)
        self._tracker = Tracker(self._robot.max_speed)
        self._safe_set, self._bodies = room.shape, [method.true_body for method in methods]
        bodies = [m.body if settings["level"] == ASSISTED else m.true_body for m in methods]
        shapes = [bodies[i].shape for i in self._ours]
        self._outsiders = {
            i: guarded(bodies[i].shape, shapes, bodies[i].blur) for i in self._unfiltered
        }

    def step(
        self,
        nominals: list[Command],
        x: Array,
        obstacles: Sequence[Obstacle],
        lost: list[int],
        foreseen: Sequence[int] | None,
    ) -> tuple[Sequence[Command], Outcome, list[str]]:
        """Each robot's command, what is to be said of it, and what was newly found amiss."""
        texts, ours, poses = [], self._ours, list(map(Pose.at, *x.tolist()))
        if obstacles or not self._tracker.is_idle:
            obstacles = self._tracker.update(obstacles, self._robot.time_step)
            texts = [f"obstacle {i} {WRONG_VELOCITY}" for i in self._tracker.newly_doubted]
        world = None
        if self._own:
            world = World(
                self._safe_set, self._bodies, ours, self.time, nominals, x.copy(), obstacles
            )
        self.time += self._robot.time_step
        planned = None if foreseen is None else [i in foreseen for i in ours]
        identities = [track.number for track in self._tracker.tracks]
        request = Request(nominals, poses, obstacles, identities, lost, planned, world)

        decided = self._team.step(self._of_the_team(request) if self._outsiders else request)
        decisions, findings = (
            decided.proposals,
            [f"robot {k} {text}" for k, text in decided.findings],
        )
        if self._outsiders:
            findings = [self._renamed(text, len(obstacles)) for text in findings]
            decisions = [Proposal(u, "nominal", "user") for u in nominals]
            for i, each in zip(ours, decided.proposals, strict=True):
                decisions[i] = each._replace(reason=self._renamed(each.reason, len(obstacles)))

        commands, status, author, reason, _ = zip(*decisions, strict=True)
        outcome = Outcome(status, reason, author)
        outcome.no_answer = [ours[k] for k in decided.no_answer]
        outcome.overruled = [ours[k] for k in decided.overruled]
        outcome.broken = [ours[k] for k in decided.broken]
        outcome.method_time = decided.method_time
        return commands, outcome, texts + findings

    def _of_the_team(self, request: Request) -> Request:
        """The request with the unfiltered robots as obstacles that do as they are told."""
        obstacles = list(request.obstacles)
        for i, shape in self._outsiders.items():
            (place, turn), (v, omega) = request.poses[i], self._robot.limit(request.nominals[i])
            pose = place.real, place.imag, cmath.phase(turn)
            obstacles.append(Obstacle(shape, pose, (v * turn.real, v * turn.imag, omega)))
        return request._replace(
            nominals=[request.nominals[i] for i in self._ours],
            poses=[request.poses[i] for i in self._ours],
            obstacles=obstacles,
            identities=request.identities + [-1 - i for i in self._outsiders],
            lost=[k for k, i in enumerate(self._ours) if i in request.lost],
        )

    def _renamed(self, text: str, obstacles: int) -> str:
        """A sentence of the team's, with the robots by the user's numbers."""
        names = {f"robot {k}": f"robot {i}" for k, i in enumerate(self._ours)}
        names |= {f"obstacle {k}": f"robot {i}" for k, i in enumerate(self._outsiders, obstacles)}
        ours, colon, users = text.partition(": ")  # what follows a colon is a method's own text
        renamed = re.sub(r"(robot|obstacle) \d+", lambda name: names.get(name[0], name[0]), ours)
        return renamed + colon + users
