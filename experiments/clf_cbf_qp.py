"""A whole filter of one's own: a CLF-CBF-QP with a slack, on the whole body's distances.

minimise    |u|^2 + weight * slack^2
subject to  dV/dt <= -rate * V + slack         V is the distance to the goal
            dd/dt >= -gamma * (d - margin)     for every sample of the outline
            the wheel limits
"""

from collections.abc import Sequence

import cvxopt
import numpy as np

from ecbf import NoAnswerError, Seen, log_metrics
from ecbf.robotarium import Experiment, constant, run_as_script
from shapes import Disc, Ellipse, Rectangle
from shapes.arguments import Array

GOAL, AHEAD, MARGIN = np.array([1.0, 0.0]), 0.05, 0.025
WHEELS = np.array([[1, 0.055], [1, -0.055], [-1, 0.055], [-1, -0.055]])


def clf_cbf_qp(
    dxu: Array, x: Array, seen: Sequence[Seen], gamma: float = 2, rate: float = 1, weight: float = 5
) -> Array:
    """The variables are (v, omega, slack). The CLF takes the place of a nominal command."""
    (robot,) = seen
    cos, sin = np.cos(robot.pose[2]), np.sin(robot.pose[2])
    jacobian = np.array([[cos, -AHEAD * sin], [sin, AHEAD * cos]])  # of the point ahead of the axle
    error = robot.pose[:2] + AHEAD * jacobian[:, 0] - GOAL
    V = np.hypot(*error) + 1e-9

    G = np.vstack([error / V @ jacobian, -robot.rate, WHEELS])
    G = np.column_stack([G, -np.eye(len(G), 1)])  # only the CLF's constraint has the slack
    h = np.concatenate([[-min(rate * V, 0.2)], gamma * (robot.distance - MARGIN), [0.2] * 4])
    program = map(cvxopt.matrix, (np.diag([1, AHEAD**2, weight]), np.zeros(3), G, h))
    options = {"show_progress": False, "abstol": 1e-9, "reltol": 1e-7, "feastol": 1e-7}
    result = cvxopt.solvers.qp(*program, options=options)
    if result["status"] != "optimal":
        raise NoAnswerError("the QP was not solved")
    v, omega, slack = result["x"]
    log_metrics(slack=slack, V=V)
    return np.array([[v], [omega]])


experiment = Experiment(
    title="A CLF-CBF-QP with a slack",
    description="A control Lyapunov function draws the robot to its goal. Barrier constraints on "
    "its projected extent keep it off the pillar, and the slack settles their conflict.",
    safe_set=Rectangle(2.8, 1.6) - Disc(0.25, center=(0, 0.15)),
    extent=Ellipse(0.11, 0.09, center=(0.04, 0)),
    start=(-1.0, 0.0, 0.0),
    controller=constant(0, 0),
    goals=GOAL - [AHEAD, 0],
    seconds=18,
    method=clf_cbf_qp,
)

if __name__ == "__main__":
    run_as_script(experiment)
