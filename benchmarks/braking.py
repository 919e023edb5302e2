"""Robots that cannot stop at once: `python -m benchmarks.braking`.

The exit status is 1 if there is any contact.
"""

import sys
import warnings
from typing import Any

import joblib
import numpy as np
import shapely.affinity

from benchmarks.edges import rule_clearance
from benchmarks.page import publish
from benchmarks.plant import Bounds, Plant, moved
from ecbf import TESTBED, Unicycle, create_extent_barrier_certificate
from ecbf.record.clearance import Gauge
from ecbf.report.summary import table
from ecbf.robotarium import Hostile
from ecbf.suite import rooms
from shapes import Rectangle, Region, Shape
from shapes.arguments import Array

_limits = Unicycle.with_limits
ROBOTS = {  # and by how much the random scenes are enlarged for each
    "0.2 m/s, 0.5 m/s²": (Unicycle(acceleration=0.5, turn_acceleration=8, track_width=0.11), 1),
    "0.5 m/s, 0.25 m/s²": (_limits(0.5, 0.5, 0.1, 0.25, 0.25, track_width=0.3), 3),
    "1 m/s, 2.5 m/s²": (_limits(1.0, 1.9, 0.05, 2.5, 3.2, track_width=0.4), 3),
    "1.5 m/s, 0.8 m/s²": (_limits(1.5, 2.0, 0.05, 0.8, 2.0, track_width=0.6), 5),
    "0.4 m/s, 0.5 m/s²": (_limits(0.4, 3.0, 0.05, 0.5, 4.0, track_width=0.55), 3),
}
RUNS, STEPS = 420, 600


def driven(
    certificate: Any, x: Array, nominal: Any, robot: Unicycle, steps: int, seed: int | None
) -> tuple[Array, Array]:
    """The poses before each step and at the end, and the way driven and turned in each step.

    With a seed, the plant has the testbed's faults. A command that changes faster than the robot
    can follow is an error.
    """
    bounds = Bounds(robot.time_step, robot.track_width or 1, **{} if seed is None else TESTBED)
    limits = [[robot.acceleration or np.inf], [robot.turn_acceleration or np.inf]]
    plant, last = Plant(x, bounds, seed or 0), np.zeros((2, x.shape[1]))
    for step in range(steps):
        command = certificate(nominal(plant.measure(), step * robot.time_step), plant.measure())
        assert (np.abs(command - last) <= robot.time_step * np.array(limits)).all()
        plant.step(last := command)
    return np.array(plant.poses), np.array(plant.moves)


def least_clearance(room: Shape, bodies: list[Shape], poses: Array, moves: Array) -> float:
    """By shapely. A step that could hide a contact is measured at its thirds too."""
    gauge = Gauge(room.geometry.simplify(1e-5), [body.geometry for body in bodies], [])
    travel = (np.abs(moves[:, 0]) + np.abs(moves[:, 1]) * gauge.radii).sum(axis=1)
    at_steps = gauge.measure(poses).distance.min(axis=1)
    near = at_steps[:-1] + at_steps[1:] < travel
    x, move = poses[:-1][near].transpose(1, 0, 2), moves[near].transpose(1, 0, 2)
    between = np.concatenate([moved(x, share * move) for share in (1 / 3, 2 / 3)], axis=1)
    return float(gauge.measure(between.transpose(1, 0, 2)).distance.min(initial=at_steps.min()))


def hostile(name: str, seed: int, steps: int = STEPS, rebuilt: Any = None) -> tuple[float, float]:
    """One run in a room with thin walls: the least clearance, and the share that the gate wrote.

    Every tenth has three robots, and every third has faults. A broken collision rule is a contact.
    `rebuilt` may exchange the certificate for one with other parts.
    """
    warnings.simplefilter("ignore")
    (robot, size), faulty = ROBOTS[name], seed % 3 == 1
    scene = rooms.scene(seed, 3 if seed % 10 == 4 else 1, spare=0.02)
    room, *bodies = (
        Region(shapely.affinity.scale(shape.geometry.simplify(2e-4), size, size, origin=(0, 0)))
        for shape in (scene.safe_set, *scene.extents)
    )
    certificate = create_extent_barrier_certificate(
        room,
        bodies,
        ("tight", "sampled")[seed % 2],
        100,
        "planar",
        robot=robot,
        **TESTBED if faulty else {},
    )
    certificate = rebuilt(certificate) if rebuilt else certificate
    wild, authors = Hostile(room, seed), list[str]()

    def nominal(x: Array, t: float) -> Array:
        authors.extend(certificate.last.author)
        return wild(x, t / 2) * [[robot.max_speed / 0.2], [robot.max_turn_rate / 3.6]]

    start = np.asarray(scene.start) * [[size], [size], [1]]
    poses, moves = driven(certificate, start, nominal, robot, steps, seed if faulty else None)
    kept = not robot.rules or np.min(rule_clearance(poses)) > 0
    return least_clearance(room, list(bodies), poses, moves) * kept, authors.count("gate") / len(
        authors
    )


def at_a_wall(robot: Unicycle, body: Shape) -> tuple[float, float, float]:
    """Driven square at a wall: its top speed, and its least and its last gap. Inf if it moves."""
    run_up = 2 * robot.max_speed**2 / (robot.acceleration or 1) + 1
    room = Rectangle(2 * run_up, 4)
    certificate = create_extent_barrier_certificate(
        room, body, "tight", solver="planar", robot=robot
    )
    steps = round((3 * run_up / robot.max_speed + 3) / robot.time_step)
    poses, moves = driven(
        certificate, np.zeros((3, 1)), lambda x, t: [[robot.max_speed], [0]], robot, steps, None
    )
    gaps = Gauge(room.geometry, [body.geometry], []).measure(poses).distance
    resting = np.abs(moves[-10:]).max() < 1e-4
    return moves[:, 0].max() / robot.time_step, gaps.min(), gaps[-1].item() if resting else np.inf


if __name__ == "__main__":
    rows = [
        [
            "robot",
            "track width, and 2 v / ω (m)",
            "rests from a wall (mm)",
            "hostile steps",
            "contacts",
            "least clearance (mm)",
            "the gate brakes",
        ]
    ]
    for name, (robot, size) in ROBOTS.items():
        least, gate = np.transpose(
            joblib.Parallel(-1)(joblib.delayed(hostile)(name, seed) for seed in range(RUNS))
        )
        rest = at_a_wall(robot, Rectangle(0.17 * size, 0.14 * size))[2]
        rows.append(
            [
                name,
                f"{robot.track_width:g}; {2 * robot.half_base:.2f}",
                f"{1000 * rest:.1f}",
                f"{RUNS * STEPS:,}",
                str((least <= 0).sum()),
                f"{1000 * least.min():.2f}",
                f"{gate.mean():.1%}",
            ]
        )
    publish("braking", table(rows))
    sys.exit(int(any(row[4] != "0" for row in rows[1:])))
