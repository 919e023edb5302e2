"""A robot that the product has never heard of, behind the unchanged gate."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from ecbf import Unicycle
from ecbf.gate.admission import Gate
from ecbf.gate.crossings import Crossings
from ecbf.gate.proposal import Proposal
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Pose
from ecbf.model.room import Room
from ecbf.model.surroundings import Surroundings
from shapes import Disc, Rectangle
from tests import truth

STEP, ROOM, BOX = 0.05, Rectangle(1.2, 0.9) - Disc(0.05), Rectangle(0.2, 0.12)


@dataclass(frozen=True)
class Holonomic:
    """Slides at (vx, vy) in its own frame without turning, and obeys one step late."""

    waiting: complex = 0j
    horizon, backup = 2 * STEP, (0.0, 0.0)

    def is_admissible(self, command):
        return np.hypot(*command) <= 0.5

    def after(self, command):
        return replace(self, waiting=complex(*command))

    def velocity(self, command, points):
        return np.full(len(points), complex(*command))

    def farthest(self, command, radius):
        return STEP * (abs(self.waiting) + np.hypot(*command))

    def bound(self, team, commands, unseen):
        moves = STEP * np.array([[each.waiting for each in team], np.dot(commands, [1, 1j])])

        def along(robot, direction):
            return (moves[:, robot] * direction.conj()).real

        return SimpleNamespace(
            turn_bound=np.zeros(len(team)),
            reach=lambda radius: unseen + np.abs(moves).sum(axis=0),
            advance=lambda robot, _, way: unseen[robot] + along(robot, way).clip(0).sum(axis=0),
            retreats=lambda robot, point, *_: np.zeros(np.broadcast(robot, point).shape, bool),
        )


def least_clearance(model, seed):
    body = Body.sampled(BOX, 100, Unicycle(collision_rules=False), Uncertainty())
    surroundings, gate = Surroundings(Room(ROOM), [body] * 2), Gate([model] * 2, Crossings())
    random, waiting = np.random.default_rng(seed), np.zeros(2)
    poses = [np.array([[-0.3, 0.3], [0, 0.1], random.uniform(0, 6, 2)])]
    for step in range(150):
        x = poses[-1]
        if step % 30 == 0:
            wishes = random.uniform(-0.35, 0.35, (2, 2))
        scene = SimpleNamespace(measured=surroundings.look(list(map(Pose.at, *x)), {}), lost=[])
        queues = [iter([Proposal(tuple(u / 3**k), "", "") for k in range(6)]) for u in wishes]
        move = STEP * waiting * np.exp(1j * x[2])
        waiting = np.dot(gate.admit(scene, queues).commands, [1, 1j])
        poses.append(x + [move.real, move.imag, 0 * x[2]])
    run = truth.Drive(np.array(poses), np.zeros((150, 2, 2)), None, None)
    return truth.least_clearance(ROOM, [BOX, BOX], run)


@pytest.mark.parametrize("seed", range(3))
def test_a_holonomic_base_gets_near_and_never_touches(seed):
    assert 0 < least_clearance(Holonomic(), seed) < 0.001


def test_it_touches_if_its_model_forgets_the_delay():
    class Forgetful(Holonomic):
        def after(self, command):
            return self

    assert least_clearance(Forgetful(), 0) < 0
