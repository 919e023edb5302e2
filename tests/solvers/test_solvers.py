import itertools
from fractions import Fraction

import cvxopt.solvers
import numpy as np
import pytest

from ecbf import SolverError
from ecbf.model.constraints import LinearConstraints
from ecbf.solvers import interior, planar
from ecbf.solvers.program import Program


def exact(target, G, h):
    """The optimum in rational arithmetic, by trying every point at which it could be."""
    x, y = map(Fraction, target)
    rows = [tuple(map(Fraction, row)) for row in np.column_stack([G, h])]
    points = [(x, y)]
    for a, b, c in rows:
        if a or b:
            excess = (a * x + b * y - c) / (a * a + b * b)
            points.append((x - excess * a, y - excess * b))
    for (a, b, c), (p, q, r) in itertools.combinations(rows, 2):
        if det := a * q - b * p:
            points.append(((c * q - b * r) / det, (a * r - c * p) / det))
    points.sort(key=lambda point: (point[0] - x) ** 2 + (point[1] - y) ** 2)
    feasible = (p for p in points if all(a * p[0] + b * p[1] <= c for a, b, c in rows))
    return next((np.array(point, float) for point in feasible), None)


def awkward(random):
    """Whole numbers make rows parallel, equal, zero and concurrent. Scaling by 2^k is exact."""
    count = random.integers(1, 8)
    rows = random.integers(-3, 4, (count, 3)) + [0, 0, 1.0]
    if random.random() < 0.5:
        rows = random.normal(size=(count, 3)) + [0, 0, 0.7]
    rows = np.vstack(
        [rows, rows[:1], rows[-1:] + [0, 0, 1], -rows[:1] + [0, 0, random.integers(2)]]
    )
    rows = random.permutation(rows[: len(rows) - random.integers(4)])
    rows *= 2.0 ** random.integers(-40, 40, (len(rows), 1))
    return Program(
        random.normal(size=2) * 10.0 ** random.integers(-1, 3),
        LinearConstraints(rows[:, :2], rows[:, 2]),
    )


@pytest.mark.slow
def test_planar_equals_exact_arithmetic():
    random, infeasible = np.random.default_rng(0), 0
    for _ in range(1500):
        program = awkward(random)
        (answer,), wanted = planar.solve_all([program]), exact(program.target, *program.rows)
        if wanted is None:
            infeasible += 1
            assert isinstance(answer, SolverError)
            assert answer.program is program
        else:
            assert answer == pytest.approx(wanted, abs=1e-9, rel=1e-9)
    assert 100 < infeasible < 1000


def round_about(random, count=200):
    turns = random.uniform(0, 2 * np.pi, count)
    G = np.column_stack([np.cos(turns), np.sin(turns)])
    h = random.uniform(0.3, 0.4, count) + G @ random.uniform(-0.5, 0.5, 2)
    return Program(random.normal(size=2), LinearConstraints(G, h))


def test_dropping_rows_and_batching_change_no_answer():
    random = np.random.default_rng(1)
    programs = [round_about(random) for _ in range(40)]
    programs[7] = programs[7]._replace(
        rows=LinearConstraints(programs[7].rows.G, programs[7].rows.h - 1)
    )
    answers = interior.solve_all(programs)
    assert isinstance(answers.pop(7), SolverError)
    del programs[7]
    options = {"show_progress": False, "abstol": 1e-12, "reltol": 1e-12}
    for program, answer in zip(programs, answers, strict=True):
        plain = map(cvxopt.matrix, (np.eye(2), -program.target, *program.rows))
        wanted = np.ravel(cvxopt.solvers.qp(*plain, options=options)["x"])
        assert answer == pytest.approx(wanted, abs=2e-5)
        assert planar.solve(program) == pytest.approx(wanted, abs=1e-6)


def test_the_loose_global_options_that_rps_sets_do_not_matter(monkeypatch):
    program = round_about(np.random.default_rng(2))
    monkeypatch.setattr(cvxopt.solvers, "options", {"reltol": 0.5, "feastol": 0.5, "maxiters": 1})
    assert interior.solve(program) == pytest.approx(planar.solve(program), abs=1e-6)


def test_a_norm_bound_is_a_ball():
    rows = LinearConstraints(np.array([[0.0, 0, 1]]), np.array([0.0]))
    answer = interior.solve(Program(np.array([3.0, 4, 5]), rows, max_norm=1))
    assert answer == pytest.approx([0.6, 0.8, 0], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_soft_rows_get_the_exact_answer(seed):
    random = np.random.default_rng(seed)
    slopes = random.choice([0, 1e-9, 1, 3], 12) * random.normal(size=12)
    bounds, target, give = random.normal(0.1, 0.1, 12), random.normal(0, 0.2), 0.05
    expected = exact((target, 0.0), np.column_stack([slopes, np.full(12, -give)]), bounds)
    assert planar.solve_soft(target, slopes, bounds, give) == pytest.approx(expected[0], abs=1e-9)
