"""The guarantee at the edge of its assumptions, judged by true geometry."""

import numpy as np
import pytest

from ecbf import create_extent_barrier_certificate as create
from shapes import Rectangle
from tests import truth

BOUNDS = {"delay": 3, "pose_error": (0.003, 0.02), "stretch": 1.5, "wheel_error": 0.05}


@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_robot_between_a_wall_and_a_neighbour_needs_its_proof_in_either_column(method, order):
    """It is measured 3 mm farther from the wall than it is, and its wheels pull it that way."""
    room, box = Rectangle(3, 2), Rectangle(0.24, 0.16)
    blur = 0.003 + 0.02 * np.hypot(0.12, 0.08)
    low = -1 + 0.08 + blur - 0.003 + 1e-4
    x = np.array([[0.1, 0], [low + 0.164 + 2 * blur, low], [0, 0]])
    errors = [[[0, 0], [0, 0.003], [0, 0]]] + [[[0, 0], [0.001, 0.003], [0.02, -0.02]]] * 39
    nominal, to_wheels = np.array([[0, 0.19], [1, 0.1]]), np.array([[1, -0.055], [1, 0.055]])
    certificate, sent = create(room, box, method, **BOUNDS), [np.zeros((2, 2))] * 3
    poses, applied = [x], []
    for error in errors:
        sent.append(certificate(nominal[:, order], (x + error)[:, order])[:, order])
        wheels = to_wheels @ sent[-4] * [[1.05], [0.95]]
        applied.append(np.linalg.solve(to_wheels, wheels) * 1.5 * truth.STEP)
        poses.append(x := truth.arc(x, applied[-1]))
    run = truth.Drive(np.array(poses), np.array(applied), None, None)
    assert truth.least_clearance(room, [box, box], run) > 0
