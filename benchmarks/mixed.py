"""Every feature of the guarantee at once, in a random order: `python -m benchmarks.mixed`.

Hostile teams meet lost tracking, errors, pauses, changes of shape, noisy obstacles, and robots that
join and leave, with every fault at its bound. The plant and the geometry share nothing with the
filter. The exit status is 1 if anything touches.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

import joblib
import numpy as np
import shapely

from benchmarks.contact import least_clearance
from benchmarks.edges import rule_clearance
from benchmarks.page import publish
from benchmarks.plant import Bounds, Plant
from ecbf import TESTBED, EcbfError, Obstacle, Unicycle, create_extent_barrier_certificate
from ecbf.record.clearance import placed
from ecbf.report.summary import table
from shapes import Disc, Polygon, Rectangle, Shape
from shapes.arguments import Array

SEEDS, STEPS = 200, 400
_FLOOR, _BAR, _BAR_POSE = Rectangle(1.3, 0.9), Rectangle(0.7, 0.02), np.array([0.1, -0.33, 0.1])
_BODIES = [
    Rectangle(0.11, 0.1),
    Disc(0.01),
    Rectangle(0.24, 0.08),
    Polygon([(0.14, 0), (-0.05, 0.07), (-0.05, -0.07)]),
]
_EVENTS = ("lose", "fail", "retry", "pause", "change", "join", "leave")


class Run:
    """One seeded run. `done` counts the events that took place."""

    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        bounds = {name: value for name, value in TESTBED.items() if random.random() < 0.75}
        self.limits = np.array([[0.4], [6.0]]) if seed % 2 else np.full((2, 1), np.inf)
        robot = Unicycle(acceleration=0.4, turn_acceleration=6) if seed % 2 else Unicycle()
        self.room: Shape = _FLOOR
        self.body = _BODIES[seed // 4 % len(_BODIES)]
        method, assist = ("tight", True) if seed % 4 > 1 and seed % 3 == 0 else ("none", False)
        self.certificate = create_extent_barrier_certificate(
            self.room, self.body, method, 60, "planar", robot=robot, assist=assist, **bounds
        )
        start = np.array([[-0.42, 0, 0.42], [0.1, 0.05, 0.1], random.uniform(0, 6, 3)])
        self.plant = Plant(start, Bounds(0.033, 0.11, **bounds), seed, random.choice([1, 7, 50]))
        self.team, self.lost_for = [0, 1], np.zeros(3, int)
        self.seen, self.sent = self.plant.measure(), np.zeros((2, 3))
        self.wishes = np.zeros((2, 3))
        self.done = Counter[str]()
        self.least = np.inf

    def step(self) -> None:
        """Measure, perhaps let one event happen, and drive hostile commands through the filter."""
        random = self.random
        self.lost_for = np.maximum(self.lost_for - 1, 0)
        event = random.choice(_EVENTS) if random.random() < 0.12 else ""
        if event == "lose":
            self.lost_for[random.choice(self.team)] = random.integers(1, 40)
        self.seen = np.where(self.lost_for > 0, self.seen, self.plant.measure())
        if random.random() < 0.05:
            self.wishes = self._hostile()
        self.done[event] += bool(event and (event == "lose" or getattr(self, f"_{event}")()))
        if event in ("join", "leave") and random.random() < 0.3:
            self.done["retry"] += self._retry()
        if event not in ("fail", "pause"):
            self._drive(self._call(self.wishes))

    def _hostile(self) -> Array:
        x, random = self.plant.poses[-1], self.random
        prey = x[:2, random.permutation(3)] + random.choice([0, 0, 1]) * random.normal(0, 1, (2, 3))
        bearing = np.angle([1, 1j] @ (prey - x[:2]) * np.exp(-1j * x[2]))
        return np.array([0.25 * np.cos(bearing), random.choice([0.5, 4], 3) * np.sin(2 * bearing)])

    def _arguments(self) -> dict[str, Any]:
        error = np.array([0, 0.002, 0.02]) * self.random.choice([-1, 1], 3)
        return {
            "x": self.seen[:, self.team],
            "obstacles": [Obstacle(_BAR, _BAR_POSE + error, (0, 0, 0), pose_error=(0.002, 0.02))],
            "lost": [k for k, i in enumerate(self.team) if self.lost_for[i]],
        }

    def _call(self, wishes: Array) -> Array:
        return self.certificate(wishes[:, self.team], **self._arguments())

    def _drive(self, commands: Array) -> None:
        before, self.sent = self.sent, np.zeros((2, 3))
        self.sent[:, self.team] = commands
        assert (np.abs(self.sent - before)[:, self.team] <= 0.033 * self.limits + 1e-7).all()
        self.plant.step(self.sent)
        poses = self.plant.within[:, :, self.team]
        self.least = min(self.least, self._clearance(self.room, self.body, poses))

    def _clearance(self, room: Shape, body: Shape, poses: Array) -> float:
        bar = placed(_BAR.geometry, _BAR_POSE[None])[0]
        least = least_clearance(room, [body] * poses.shape[2], poses, [bar])
        return float(min(least, np.min(rule_clearance(poses))))

    def _braked(self) -> Array:
        last = self.sent[:, self.team]
        return last * (1 - 1 / np.maximum(np.abs(last) / (0.033 * self.limits), 1).max(axis=0))

    def _fail(self) -> bool:
        try:
            self._call(np.full((2, 3), np.nan))
        except EcbfError:
            self._drive(self.certificate.brake() if self.random.random() < 0.3 else self._braked())
        return True

    def _retry(self) -> bool:
        """Let calls fail within this step, which the filter must not count as steps."""
        if retried := not self.lost_for[self.team].any():
            for _ in range(self.random.integers(1, 4)):
                with suppress(EcbfError):
                    self._call(np.full((2, 3), np.nan))
        return retried

    def _pause(self) -> bool:
        """Brake to rest without the filter, and tell it so."""
        self._fail()
        for _ in range(70):
            self._drive(self._braked())
        self.certificate.note_rest()
        return True

    def _change(self) -> bool:
        """Ask about a body or a wall that only just fits, and make the change after a new look."""
        random, room, body = self.random, self.room, self.body
        if random.random() < 0.5:
            body = _BODIES[random.integers(len(_BODIES))]
        else:
            true = self.plant.poses[-1][:, self.team]
            reach = placed(body.geometry, true.T)
            right = shapely.total_bounds(reach)[2] + random.uniform(0, 0.05)
            room = _FLOOR & Rectangle(2, 2, (right - 1, 0))
        if not self.certificate.is_change_safe(**self._arguments(), extent=body, safe_set=room):
            return False
        self.room, self.body = room, body
        self.certificate.set_safe_set(room)
        self.certificate.set_extent(body)
        self.plant.draw_pose_errors()
        self.seen = np.where(self.lost_for > 0, self.seen, self.plant.measure())
        return True

    def _join(self) -> bool:
        """A robot that has long stood aside joins, in any column, if it is well clear."""
        x = self.plant.poses[-1]
        for i in set(range(3)) - set(self.team):
            far = np.hypot(*(x[:2, self.team] - x[:2, [i]])).min() > 0.42
            rests = (
                len(self.plant.poses) > 1 and np.abs(x - self.plant.poses[-2])[:, i].max() < 1e-9
            )
            if (
                far
                and rests
                and not self.lost_for[i]
                and self._clearance(self.room, self.body, x[None, :, [i]]) > 0.02
            ):
                self.team.insert(self.random.integers(len(self.team) + 1), i)
                return True
        return False

    def _leave(self) -> bool:
        if leaves := len(self.team) > 1 and self.random.random() < 0.3:
            self.team.pop(self.random.integers(len(self.team)))
        return leaves


def run(seed: int, steps: int = STEPS) -> tuple[float, Counter[str], list[str]]:
    """The least true clearance, the events that took place, and the filter's findings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        state = Run(seed)
        for _ in range(steps):
            state.step()
    return state.least, state.done, state.certificate.findings


if __name__ == "__main__":
    least, done, findings = zip(
        *joblib.Parallel(-1)(map(joblib.delayed(run), range(SEEDS))), strict=True
    )
    events, contacts = sum(done, Counter[str]()), sum(gap <= 0 for gap in least)
    row = [SEEDS, *(events[name] for name in _EVENTS), contacts, sum(map(len, findings))]
    publish("mixed", table([["runs", *_EVENTS, "contacts", "findings"], [f"{n:,}" for n in row]]))
    sys.exit(int(contacts > 0))
