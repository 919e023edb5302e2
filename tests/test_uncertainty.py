import itertools

import numpy as np
import pytest

from ecbf import Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.body import Body
from ecbf.check import leaves_alone
from ecbf.dynamics import Pose, arc
from ecbf.robotarium import Faults, Hostile
from ecbf.uncertainty import Uncertainty
from ecbf.walls import Wall
from shapes import Disc, Ellipse, HalfPlane, PolarLp, Rectangle
from tests import truth

LATE = {"delay": 3, "pose_error": (0.003, 0.02)}
EVERYTHING = LATE | {"stretch": 1.5, "wheel_error": 0.05}
ROOM, BODY = PolarLp(), Ellipse(0.15, 0.1)


@pytest.mark.parametrize(
    "bounds", [{}, {"delay": 2}, {"wheel_error": 0.2}, {"stretch": 3}, EVERYTHING]
)
def test_the_motion_bound_holds_at_the_extremes_of_every_fault(bounds):
    random, faults, robot = np.random.default_rng(0), Uncertainty(**bounds), Unicycle()
    to_wheels, points = np.array([[1, -0.055], [1, 0.055]]), 0.2 * np.exp(1j * np.arange(6))
    for _ in range(150):
        wheels = random.uniform(-0.2, 0.2, 2) + random.normal(
            0, random.choice([0, 0.1]), (faults.delay + 1, 2)
        )
        motion = faults.motion(robot, [tuple(np.linalg.solve(to_wheels, w)) for w in wheels], 0.2)
        shift, turn = arc(
            motion.command, np.linspace(motion.earliest, motion.latest, 3000)[:, None]
        )
        offset = faults.pose_error[0] * np.exp(7j * random.random())
        x = np.array([offset.real, offset.imag, faults.pose_error[1] * random.choice([-1, 1])])
        move = truth.arc if random.random() < 0.5 else truth.euler
        for step in range(len(wheels)):
            acting = wheels[random.integers(step, len(wheels))] * (random.random() < 0.9)
            acting = acting * (1 + faults.wheel_error * random.choice([-1, 1], 2))
            x = move(x, np.linalg.solve(to_wheels, acting) * 0.033 * faults.stretch)
            now = points * np.exp(1j * x[2]) + x[0] + 1j * x[1]
            assert np.abs(points * turn + shift - now).min(axis=0).max() <= motion.stray(0.2) + 2e-5


def hostile_run(certificate, seed, faults, steps=70):
    certificate.reset()
    random = np.random.default_rng(seed)
    start = (random.uniform(-0.2, 0.2), random.choice([-0.21, 0.21]), random.uniform(-np.pi, np.pi))
    faults = Faults(**faults, jitter=bool(seed % 2), seed=seed)
    return truth.least_clearance(
        ROOM, BODY, truth.drive(certificate, start, Hostile(ROOM, seed), steps, faults)
    )


@pytest.mark.parametrize(("method", "seeds"), [("sampled", range(100)), ("tight", range(100, 200))])
def test_no_escape_in_200_late_and_noisy_runs(method, seeds):
    certificate = create(ROOM, BODY, method, solver="planar", **LATE)
    least = [hostile_run(certificate, seed, LATE) for seed in seeds]
    assert 0 < min(least) < 0.04


def test_without_the_settings_some_such_run_escapes():
    certificate = create(ROOM, BODY, "tight", solver="planar")
    assert any(hostile_run(certificate, seed, LATE) < 0 for seed in range(100, 200))


@pytest.mark.parametrize("faults", [{"stretch": 6}, {"wheel_error": 0.4, "stretch": 3}, EVERYTHING])
def test_stretched_steps_and_wrong_wheels_get_the_same_treatment(faults):
    robust, naive = (create(ROOM, BODY, "tight", solver="planar", **s) for s in (faults, {}))
    assert all(hostile_run(robust, seed, faults) > 0 for seed in range(6))
    assert any(hostile_run(naive, seed, faults) < 0 for seed in range(40))


def test_the_step_check_alone_covers_the_faults():
    """With a gain that ignores the delay, the rows protect nothing."""
    certificate = create(ROOM, BODY, "tight", solver="planar", gamma=1000, **EVERYTHING)
    assert all(hostile_run(certificate, seed, EVERYTHING) > 0 for seed in range(10))


def test_polar_lp_still_travels_seven_metres():
    certificate = create(ROOM, BODY, solver="planar", **LATE)
    run = truth.drive(certificate, (-0.2, 0, -np.pi / 18), (0.2, 0.3), 2000, Faults(**LATE))
    assert run.path > 7
    assert truth.least_clearance(ROOM, BODY, run) > 0


def test_a_late_and_noisy_team_keeps_apart():
    room, bodies = Disc(0.6), [Rectangle(0.25, 0.12), Disc(0.02), BODY]
    start = [[-0.3, 0.3, 0], [-0.1, -0.1, 0.3], [0, 3, -1.5]]
    for seed, method in itertools.product(range(2), ("sampled", "tight")):
        certificate = create(room, bodies, method, solver="planar", **EVERYTHING)
        run = truth.drive(
            certificate, start, Hostile(room, seed), 150, Faults(**EVERYTHING, seed=seed)
        )
        assert truth.least_clearance(room, bodies, run) > 0
        assert truth.keeps_collision_rules(run)


def test_a_step_that_leaves_a_wall_alone_covers_no_new_ground_there():
    """The wall is measured as already overlapping, as a pose error can make it seem."""
    random, passed = np.random.default_rng(0), 0
    faults, wall = Uncertainty(wheel_error=0.05), Wall("wall", HalfPlane((1, 0), 0))
    for shape in (BODY, Rectangle(0.3, 0.2)):
        body = Body.sampled(shape, 200, Unicycle(), faults)
        for v, omega, heading in random.uniform(-1, 1, (300, 3)) * [0.1, 0.7, np.pi]:
            x = np.array([0, 0, heading])
            x[0] = 0.001 - truth.place(shape, x[None])[0].bounds[2]
            if leaves_alone(
                body, wall, Pose.at(*x), faults.motion(Unicycle(), [(v, omega)], body.radius)
            ):
                passed += 1
                before, after = truth.place(
                    shape, np.array([x, truth.arc(x, [0.033 * v, 0.033 * omega])])
                )
                assert (after - before).bounds[2] < 0
    assert 50 < passed < 300
