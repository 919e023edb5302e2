"""A filter leaves alone what is safe, and a reason names only what really binds."""

import numpy as np
import pytest

from ecbf import TESTBED, Obstacle, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.methods.catalogue import METHODS
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED
from shapes import Disc, Ellipse, Rectangle
from tests import truth

BODY, FLOOR = Ellipse(0.15, 0.1), Disc(12)
APART = [[-2.5, 2.5], [0, 0], [0, 2]]


def random_commands(seed):
    """Wheel speeds that jump, reverse, shrink, stop and reach their limit, held for a while."""
    random, held = np.random.default_rng(seed), np.zeros((2, 2))

    def controller(x, t):
        left, right = random.uniform(-0.2, 0.2, (2, 2)) * random.choice([1, 0.1, 0.001, 0], 2)
        new = np.array([left + right, (right - left) / 0.055]) / 2
        choices = [held, held, new, -held, -0.1 * held, [[0.2, 0], [0, -3.6]]]
        held[:] = choices[random.integers(len(choices))]
        asked.append(held.copy())
        return asked[-1]

    asked = []
    return controller, asked


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("faulty", [False, True], ids=["exact", "faults"])
@pytest.mark.parametrize("assist", [None, False])
def test_in_the_open_an_allowed_command_is_sent_as_it_is(method, faulty, assist):
    certificate = create(FLOOR, BODY, method, assist=assist, **TESTBED if faulty else {})
    controller, asked = random_commands(len(method) + faulty)
    far = [Obstacle(Disc(0.2), (0, 6, 0), (0, 0, 0))]
    faults = Faults(**AS_MEASURED) if faulty else None
    drive = truth.drive(certificate, APART, controller, 100, faults, obstacles=lambda t: far)
    if method == "rps":  # the simulator's own solver rounds, and has its own speed limit
        assert set(drive.author.ravel()) == {"method"}
    else:
        assert drive.sent.tolist() == np.array(asked).tolist()
        assert set(drive.status.ravel()) == {"nominal"}
    assert not certificate.findings


@pytest.mark.parametrize("method", ["sampled", "tight", "point", "shrunk", "none"])
@pytest.mark.parametrize("settings", [{}, {"bare": True}, {"assist": False}], ids=str)
def test_limits_on_acceleration_are_not_blamed_on_a_wall(method, settings):
    robot = Unicycle(acceleration=0.05, turn_acceleration=0.5)
    certificate, (controller, _) = (
        create(FLOOR, BODY, method, robot=robot, **settings),
        random_commands(0),
    )
    for _ in range(100):
        certificate(controller(None, 0), APART)
        assert certificate.last.reason == ["", ""]
        assert set(certificate.last.author) <= {"method", "stop"}


@pytest.mark.parametrize(
    ("x", "obstacles", "reason"),
    [
        ([[0, 0.7], [0.7, 0], [0, 0]], [], "held by the safe set"),
        ([[0.5, 0], [0, 0], [np.pi / 2, 0]], [], "held by robot 0"),
        ([[0, 0], [0.7, 0], [0, 0]], [(-0.5, 0, 0), (0.35, 0, 0)], "held by obstacle 1"),
    ],
)
def test_a_reason_names_what_binds_by_the_users_own_numbers(x, obstacles, reason):
    box = Rectangle(0.2, 0.2)
    certificate = create(Rectangle(2, 2), box, "tight", unfiltered=[0], unwedge=False)
    things = [Obstacle(box, pose) for pose in obstacles]
    truth.drive(certificate, x, lambda x, t: [[0, 0.15], [0, 0]], 90, obstacles=lambda t: things)
    assert certificate.last.reason == ["", reason]
