"""The gate's bounds, against brute force."""

import numpy as np
import pytest
import shapely

from ecbf import Unicycle
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.wheels import Wheels
from shapes import Disc, Ellipse, PolarLp, Rectangle
from shapes.chords import BULGES, from_segment
from tests import truth

TO_WHEELS = np.array([[1, -0.055], [1, 0.055]])
EVERYTHING = {"delay": 6, "pose_error": (0.003, 0.02), "stretch": 1.5, "wheel_error": 0.05}


def extreme_poses(random, faults, wheels):
    """One run of a robot from its measured pose. `wheels` are the commands, newest first."""
    offset = faults.pose_error[0] * np.exp(7j * random.random())
    x = np.array([offset.real, offset.imag, faults.pose_error[1] * random.choice([-1, 1])])
    move, poses = truth.arc if random.random() < 0.5 else truth.euler, [x]
    errors = 1 + faults.wheel_error * random.choice([-1, 1], 2)
    for oldest in reversed(range(len(wheels))):
        acting = wheels[random.choice([0, oldest, random.integers(oldest + 1)])] * errors
        step = np.linalg.solve(TO_WHEELS, acting) * 0.033 * faults.stretch * (random.random() < 0.9)
        poses += [move(x, step / 2), x := move(x, step)]
    return np.array(poses)


@pytest.mark.parametrize(
    "bounds",
    [
        {},
        {"delay": 2},
        {"wheel_error": 0.2},
        {"stretch": 3},
        {"delay": 12, "stretch": 4},
        EVERYTHING,
    ],
)
def test_the_motion_bound_holds_at_the_extremes_of_every_fault(bounds):
    random, faults = np.random.default_rng(0), Uncertainty(**bounds)
    body, closest = Body.sampled(Disc(0.2), 8, Unicycle(), faults), 0
    points = np.repeat(body.points * np.linspace(0, 1, 8), 12)
    directions = np.tile(np.exp(2j * np.pi * np.arange(12) / 12), 8)
    for _ in range(200):
        scatter = random.normal(0, random.choice([0, 0.1]), (faults.delay + 1, 2))
        wheels = random.uniform(-0.2, 0.2, 2) + scatter
        commands = np.linalg.solve(TO_WHEELS, wheels.T).T
        model = Wheels(Unicycle(), faults, tuple(commands[1:]))
        motion = model.bound([model], commands[:1], np.zeros(1))
        farthest = model.farthest(commands[0], body.radius) + body.inflation
        bound = motion.advance(np.zeros(len(points), int), points, directions)
        x, y, heading = extreme_poses(random, faults, wheels).T[:, :, None]
        moved = points * np.exp(1j * heading) + x + 1j * y - points
        advance = (moved * directions.conj()).real.max(axis=0)
        assert (advance <= bound + 1e-12).all()
        assert np.abs(moved).max() <= min(motion.reach(0.2)[0], farthest) + 1e-12
        closest = max(closest, (advance / (bound + 1e-9)).max())
    assert closest > 0.8


@pytest.mark.parametrize("shape", [Ellipse(0.15, 0.1), Rectangle(0.3, 0.2)], ids=repr)
def test_pieces_that_retreat_cover_no_new_ground(shape):
    random, faults = np.random.default_rng(0), Uncertainty(wheel_error=0.05)
    model, chords = Wheels.at_rest(Unicycle(), faults), shape.chords
    pieces, retreating = chords.middle_level(), 0
    ends = np.array([chords.start[pieces], chords.end[pieces]])
    outward = -1j * np.exp(1j * np.angle(ends[1] - ends[0]))
    for wheels in random.uniform(-0.2, 0.2, (60, 1, 2)):
        motion = model.bound([model], np.linalg.solve(TO_WHEELS, wheels.T).T, np.zeros(1))
        whose = np.zeros((1, len(outward)), int)
        safe = motion.retreats(whose, ends, outward, chords.spread[pieces], chords.bulge[pieces])
        z = ends[:, safe.all(axis=0)].mean(axis=0)
        x, y, heading = extreme_poses(random, faults, wheels / 100)[-1]
        z = z * np.exp(1j * heading) + x + 1j * y
        assert shapely.intersects_xy(shape.geometry, z.real, z.imag).all()
        retreating += safe.all(axis=0).mean()
    assert 0.1 < retreating / 60 < 0.5


@pytest.mark.parametrize(
    "shape",
    [
        PolarLp(),
        Disc(1e-5),
        Rectangle(0.4, 0.01),
        Rectangle(2, 1) - Disc(0.0005) - Disc(0.1, (0.5, 0)),
    ],
    ids=repr,
)
def test_each_level_of_chords_covers_the_whole_outline(shape):
    chords, level = shape.chords, np.zeros(1, int)
    outline = shapely.get_coordinates(shape.geometry.segmentize(0.02)) @ [1, 1j]
    for bulge in BULGES:
        level = chords.children(level)[1]
        off = np.abs(from_segment(outline[:, None], chords.start[level], chords.end[level]))
        assert (off - chords.bulge[level]).min(axis=1).max() < 1e-12
        assert chords.bulge[level].max() <= 1.5 * bulge
        assert (chords.end[chords.before[level]] == chords.start[level]).all()
