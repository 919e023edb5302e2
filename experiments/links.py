"""A barrier of one's own for a team: four robots are drawn apart, and keep their links.

Each link of the ring has the CBF h = reach^2 - |p_i - p_j|^2, on the points ahead of the axles.
Each of its two robots takes half of the duty: 2 (p_i - p_j) . dp_i/dt <= gamma h / 2.
"""

import numpy as np
from numpy.typing import ArrayLike

from ecbf import Seen, log_metrics
from ecbf.robotarium import Experiment, go_to, run_as_script
from shapes import Ellipse, Rectangle
from shapes.arguments import Array

AHEAD = 0.05
ANGLES = np.arange(4) * np.pi / 2


def keep_links(seen: Seen, reach: float = 0.7, gamma: float = 1.0) -> tuple[Array, Array]:
    """G and h for one robot: its two links, the wall, and each body that is near."""
    i, cos, sin = seen.index, np.cos(seen.poses[2]), np.sin(seen.poses[2])
    points = seen.poses[:2] + AHEAD * np.array([cos, sin])
    jacobian = np.array([[cos[i], -AHEAD * sin[i]], [sin[i], AHEAD * cos[i]]])
    links = points[:, i] - points[:, [i - 1, (i + 1) % len(cos)]].T
    log_metrics(link=np.hypot(*links[0]))

    G = [2 * links @ jacobian, -seen.rate]
    h = [gamma * (reach**2 - (links**2).sum(axis=1)) / 2, gamma * (seen.distance - 0.03)]
    for other in seen.near:
        G.append(-other.rate)
        h.append([gamma * (other.distance - 0.04) / 2])
    return np.vstack(G), np.concatenate(h)


def patrol(x: Array, t: float) -> ArrayLike:
    """Each robot chases its own target round the room, far from the others'."""
    angles = ANGLES + 0.2 * t
    return go_to([1.3 * np.cos(angles), 0.7 * np.sin(angles)])(x, t)


experiment = Experiment(
    title="A team that keeps its links",
    description="Each robot chases its own target round the room. A connectivity barrier keeps it "
    "within 0.7 m of its two neighbours.",
    safe_set=Rectangle(3.0, 1.8),
    extent=Ellipse(0.1, 0.07),
    start=[0.3 * np.cos(ANGLES), 0.3 * np.sin(ANGLES), ANGLES],
    controller=patrol,
    seconds=25,
    method=keep_links,
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
