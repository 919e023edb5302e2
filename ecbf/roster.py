"""The members of a run: the filtered robots, the unfiltered robots and the obstacles.

The `Team` knows only the filtered robots, numbered from zero, and treats an unfiltered robot as one
more obstacle. This module translates between those numbers and the user's columns.
"""

import cmath
import re
from collections.abc import Sequence
from typing import Any

from ecbf.gate.admission import Proposal
from ecbf.layout import Layout
from ecbf.methods.catalogue import SolveAll
from ecbf.methods.own import OwnMethod
from ecbf.methods.seen import World
from ecbf.model.changing import lies_within
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.model.tracker import WRONG_VELOCITY, Tracker
from ecbf.outcome import Outcome
from ecbf.team import Request, Team
from shapes.arguments import Array


class Roster:
    """The state of one run of a certificate: its clock, its obstacle tracker and its `Team`."""

    def __init__(
        self,
        layout: Layout,
        solve_all: SolveAll,
        own: OwnMethod | None,
        settings: dict[str, Any],
    ) -> None:
        """Start a run at time zero, with no tracked obstacles and all robots at rest."""
        self.count, self.time, self._own = len(layout.bodies), 0.0, own
        self._layout, self._robot = layout, layout.bodies[0].robot
        self._filtered = [i for i in range(self.count) if i not in layout.outsiders]
        self._team = Team(layout, solve_all, own, settings)
        self._tracker = Tracker(self._robot.max_speed)
        self._last: Request | None = None

    def is_change_safe(
        self, layout: Layout, x: Array, obstacles: Sequence[Obstacle], lost: list[int]
    ) -> bool:
        """Whether switching to `layout`'s safe set and bodies at poses `x` keeps the guarantee.

        It does if the new shapes hit nothing while all robots brake. `lost` lists the untracked
        robots. Nothing is changed.
        """
        poses = list(map(Pose.at, *x.tolist()))
        # These poses may be the last step's, and so one step old. Treat the moving robots as
        # untracked, which allows for their motion since then.
        if self._last and poses == self._last.poses:
            lost = [*lost, *(self._filtered[k] for k in self._team.gate.in_motion())]
        if obstacles:
            obstacles = self._tracker.preview(obstacles, self._robot.time_step)
        request = self._change_request(layout, poses, obstacles, lost)
        return not self._team.endangered(layout, self._grown(layout, len(obstacles)), request)

    @property
    def has_begun(self) -> bool:
        """Whether a step has been filtered."""
        return self._last is not None

    def note_rest(self) -> None:
        """Record that all robots have braked to rest since the last step."""
        self._team.note_rest()

    def _change_request(
        self, layout: Layout, poses: list[Pose], obstacles: Sequence[Obstacle], lost: list[int]
    ) -> Request:
        """The filtered robots' poses and obstacles, bundled for testing a change of shapes.

        Unfiltered robots become obstacles that keep their last commands, so that asking about a
        change and making it give the same verdict.
        """
        nominals = self._last.nominals if self._last else [STOP] * self.count
        request = Request(nominals, poses, obstacles, [], lost, None, None)
        return self._for_filtered_robots(request, layout)

    def step(
        self,
        layout: Layout,
        nominals: list[Command],
        x: Array,
        obstacles: Sequence[Obstacle],
        lost: list[int],
        avoiding: Sequence[int] | None,
    ) -> tuple[Sequence[Command], Outcome, list[str]]:
        """Filter one step's nominal commands, for the safe set and the bodies in `layout`.

        `lost` lists the untracked robots, and `avoiding` those whose planned trajectories avoid
        moving obstacles (None without a planner). Returns the safe commands, each robot's status,
        and messages about newly violated assumptions of the safety guarantee.
        """
        texts, ours, poses = [], self._filtered, list(map(Pose.at, *x.tolist()))
        if obstacles or not self._tracker.is_idle:
            obstacles = self._tracker.update(obstacles, self._robot.time_step)
            texts = [f"obstacle {i} {WRONG_VELOCITY}" for i in self._tracker.newly_doubted]
        world = None
        if self._own:
            world = World(
                layout.room.shape, layout.bodies, ours, self.time, nominals, x.copy(), obstacles
            )
        self.time += self._robot.time_step
        planned = None if avoiding is None else [i in avoiding for i in ours]
        identities = [track.number for track in self._tracker.tracks]
        found = []
        if layout is not self._layout:
            change = self._change_request(layout, poses, obstacles, lost)
            found = self._team.reshape(layout, self._grown(layout, len(obstacles)), change)
            self._layout = layout

        self._last = Request(nominals, poses, obstacles, identities, lost, planned, world)
        decided = self._team.step(self._for_filtered_robots(self._last, layout))
        decisions = decided.proposals
        findings = [f"robot {k} {text}" for k, text in found + decided.findings]
        if layout.outsiders:
            findings = [self._with_user_numbers(text, len(obstacles)) for text in findings]
            decisions = [Proposal(u, "nominal", "user") for u in nominals]
            for i, each in zip(ours, decided.proposals, strict=True):
                decisions[i] = each._replace(
                    reason=self._with_user_numbers(each.reason, len(obstacles))
                )

        commands, status, author, reason, _ = zip(*decisions, strict=True)
        outcome = Outcome(status, reason, author)
        outcome.no_answer = [ours[k] for k in decided.no_answer]
        outcome.overruled = [ours[k] for k in decided.overruled]
        outcome.broken = [ours[k] for k in decided.broken]
        outcome.method_time = decided.method_time
        return commands, outcome, texts + findings

    def _grown(self, new: Layout, obstacles: int) -> set[int]:
        """The indices of the bodies that grow, and of the safe set if it shrinks, in `new`.

        Indices count the filtered robots, the safe set, the `obstacles` (a number), and then the
        unfiltered robots.
        """
        old, room = self._layout, len(self._filtered)
        pairs = [(new.bodies[i].shape, old.bodies[i].shape) for i in self._filtered]
        pairs.append((old.room.shape, new.room.shape))
        pairs += zip(new.outsiders.values(), old.outsiders.values(), strict=True)
        within = {pair: lies_within(*pair) for pair in set(pairs)}
        return {k + obstacles * (k > room) for k, pair in enumerate(pairs) if not within[pair]}

    def _for_filtered_robots(self, request: Request, layout: Layout) -> Request:
        """Drop from a step's inputs the robots that the filter does not command.

        Each of them becomes an obstacle that moves at its nominal command.
        """
        if not layout.outsiders:
            return request
        obstacles = list(request.obstacles)
        for i, shape in layout.outsiders.items():
            (place, turn), (v, omega) = request.poses[i], self._robot.limit(request.nominals[i])
            pose = place.real, place.imag, cmath.phase(turn)
            obstacles.append(Obstacle(shape, pose, (v * turn.real, v * turn.imag, omega)))
        return request._replace(
            nominals=[request.nominals[i] for i in self._filtered],
            poses=[request.poses[i] for i in self._filtered],
            obstacles=obstacles,
            identities=request.identities + [-1 - i for i in layout.outsiders],
            lost=[k for k, i in enumerate(self._filtered) if i in request.lost],
        )

    def _with_user_numbers(self, text: str, obstacles: int) -> str:
        """Rewrite "robot k" and "obstacle k" in a message from internal indices to the user's.

        Internally, unfiltered robots are numbered as obstacles, after the `obstacles` real ones.
        """
        names = {f"robot {k}": f"robot {i}" for k, i in enumerate(self._filtered)}
        outsiders = enumerate(self._layout.outsiders, obstacles)
        names |= {f"obstacle {k}": f"robot {i}" for k, i in outsiders}
        ours, colon, users = text.partition(": ")  # what follows a colon is a method's own text
        renamed = re.sub(r"(robot|obstacle) \d+", lambda name: names.get(name[0], name[0]), ours)
        return renamed + colon + users
