import itertools

import numpy as np
import pytest

from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Faults, Hostile
from shapes import Disc, Ellipse, PolarLp, Rectangle
from tests import truth

LATE = {"delay": 3, "pose_error": (0.003, 0.02)}
EVERYTHING = LATE | {"stretch": 1.5, "wheel_error": 0.05}
ROOM, BODY = PolarLp(), Ellipse(0.15, 0.1)


def hostile_run(certificate, seed, faults, steps=70):
    certificate.reset()
    random = np.random.default_rng(seed)
    start = (random.uniform(-0.2, 0.2), random.choice([-0.21, 0.21]), random.uniform(-np.pi, np.pi))
    faults = Faults(**faults, jitter=bool(seed % 2), seed=seed)
    return truth.least_clearance(
        ROOM, BODY, truth.drive(certificate, start, Hostile(ROOM, seed), steps, faults)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds"), [("sampled", range(100)), ("tight", range(100, 200))])
def test_no_escape_in_200_late_and_noisy_runs(method, seeds):
    certificate = create(ROOM, BODY, method, solver="planar", **LATE)
    least = [hostile_run(certificate, seed, LATE) for seed in seeds]
    assert 0 < min(least) < 0.04


def test_without_the_settings_some_such_run_escapes():
    certificate = create(ROOM, BODY, "tight", solver="planar")
    assert any(hostile_run(certificate, seed, LATE) < 0 for seed in range(100, 200))


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{"stretch": 6}, {"wheel_error": 0.5, "stretch": 4}, EVERYTHING])
def test_stretched_steps_and_wrong_wheels_get_the_same_treatment(faults):
    robust, naive = (create(ROOM, BODY, "tight", solver="planar", **s) for s in (faults, {}))
    assert all(hostile_run(robust, seed, faults) > 0 for seed in range(6))
    assert any(hostile_run(naive, seed, faults) < 0 for seed in range(40))


def test_the_step_check_alone_covers_the_faults():
    """With a gain that ignores the delay, the rows protect nothing."""
    certificate = create(ROOM, BODY, "tight", solver="planar", gamma=1000, **EVERYTHING)
    assert all(hostile_run(certificate, seed, EVERYTHING) > 0 for seed in range(10))


@pytest.mark.slow
def test_polar_lp_still_travels_seven_metres():
    certificate = create(ROOM, BODY, solver="planar", **LATE)
    run = truth.drive(certificate, (-0.2, 0, -np.pi / 18), (0.2, 0.3), 2000, Faults(**LATE))
    assert run.path > 7
    assert truth.least_clearance(ROOM, BODY, run) > 0


@pytest.mark.slow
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
