"""Barriers with soft rows, and signatures that may be misread."""

import functools
import warnings

import numpy as np
import pytest
from cvxopt import matrix, solvers

from ecbf import BarrierError, Unicycle, log_metrics
from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Experiment, constant, run
from shapes import Disc

ROOM, BODY, ORIGIN = Disc(5), Disc(0.1), np.zeros((3, 1))
LEVELS = [{"bare": True}, {"assist": False}, {}]


def with_slack_variables(nominal, G, h, weights):
    """The same QP as papers pose it, in (v, lookahead * omega, slacks)."""
    robot, soft = Unicycle(), np.isfinite(weights)
    scale, count = np.array([1, robot.lookahead]), soft.sum()
    wheels, limits = robot.wheel_rows
    rows = np.block([[G / scale, -np.eye(len(h))[:, soft]], [wheels, np.zeros((4, count))]])
    cost = np.diag([1, 1, *weights[soft]]), np.append(-nominal * scale, np.zeros(count))
    options = {"show_progress": False, "abstol": 1e-13, "reltol": 1e-12}
    found = solvers.qp(*map(matrix, (*cost, rows, np.append(h, limits))), options=options)
    return np.ravel(found["x"])[:2] / scale, np.ravel(found["x"])[2:]


@pytest.mark.parametrize("level", LEVELS, ids=str)
def test_soft_rows_give_the_answer_of_the_qp_with_slack_variables(level):
    random = np.random.default_rng(0)
    for _ in range(25):
        G, h = random.normal(size=(6, 2)) * [1, 0.05], random.normal(0, 0.1, 6)
        weights, nominal = 10 ** random.uniform(-1, 4, 6), random.uniform(-1, 1, 2) * [0.2, 2]
        weights[:2], h[:2] = np.inf, np.abs(h[:2])
        rows = G, h, weights
        certificate = create(ROOM, BODY, lambda seen, rows=rows: rows, solver="planar", **level)
        command, slack = with_slack_variables(nominal, *rows)
        assert certificate(nominal[:, None], ORIGIN)[:, 0] == pytest.approx(command, abs=1e-4)
        assert certificate.last.slack[0] == pytest.approx(slack, abs=1e-5)
        assert not certificate.last.broken


@pytest.mark.parametrize(("logs", "name"), [(False, "slack"), (True, "soft_slack")])
def test_the_slack_is_recorded(tmp_path, logs, name):
    def slow(seen):
        log_metrics(**{"slack": 7.0} if logs else {})
        return [[1, 0]], matrix([0.05]), 1.0

    shapes = {"safe_set": ROOM, "extent": BODY, "start": (0, 0, 0)}
    experiment = Experiment(title="", controller=constant(0.15, 0), seconds=0.1, **shapes)
    record = run(experiment.varied(slow), tmp_path, quiet=True)
    assert record.steps["sent"][:, 0, 0] == pytest.approx(0.1)
    assert record.metrics[name][:3, 0] == pytest.approx(0.05)


@pytest.mark.parametrize("weights", [-1, np.nan, [1, 2, 3], 1e300, "heavy"])
def test_bad_weights_are_named(weights):
    with pytest.raises(BarrierError, match="weight"):
        create(ROOM, BODY, lambda seen: (np.eye(2), np.ones(2), weights))([[0], [0]], ORIGIN)


def test_a_third_parameter_of_another_name_is_warned_of_until_it_is_bound():
    def timid(dxu, x, obstacles):
        return dxu * (not obstacles)

    with pytest.warns(UserWarning, match=r"obstacles, is given `seen`.*partial\(timid, obs"):
        create(ROOM, BODY, timid)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert create(ROOM, BODY, functools.partial(timid, obstacles=[]))([[0.1], [0]], ORIGIN)[0]


def test_a_wrapper_that_hides_its_parameters_is_warned_of():
    with pytest.warns(UserWarning, match="called as a barrier.*functools.wraps"):
        create(ROOM, BODY, lambda *arguments, **settings: arguments[0])
