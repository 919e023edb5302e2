import cvxopt
import cvxopt.solvers
import numpy as np
import pytest

from ecbf import DoesNotFitError, EcbfError, SolverError
from ecbf import create_extent_barrier_certificate as create
from ecbf.methods.catalogue import METHODS
from shapes import Disc, Ellipse, HalfPlane, PolarLp, Rectangle, Superellipse
from tests import parts, truth

BODY, WALL = Ellipse(0.15, 0.1), HalfPlane((1, 0), 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_safe_command_passes_unchanged_and_arguments_are_left_alone(method):
    certificate = create(Disc(2), BODY, method)
    for command in ([[0.1], [0.7]], [[0.2], [0.0]], [[0.0], [0.0]], [[-0.1], [-1.0]]):
        dxu, x = np.array(command), np.array([[0.1], [0.0], [0.3]])
        sent = certificate(dxu, x)
        assert sent is not dxu
        assert sent.tolist() == dxu.tolist() == command
        assert x.tolist() == [[0.1], [0.0], [0.3]]
        assert certificate.last.status == ["nominal"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 100, 1e300])
def test_too_fast_a_command_is_limited(method, size):
    certificate = create(Disc(2), BODY, method)
    v, omega = certificate([[size], [size]], np.zeros((3, 1), int))[:, 0]
    assert 0.199 < abs(v) + 0.055 * abs(omega) < 0.2
    assert certificate.last.status == ["filtered"]


def test_the_answer_is_theorem_3_in_the_world_frame():
    """Rebuilds the QP from the paper's E, by finite differences, in rps's own dxi."""
    room, x, nominal = PolarLp(), np.array([0.45, 0.19, 0.1]), np.array([0.2, 0.3])
    certificate = create(room, BODY)
    (gains,) = certificate.parameters["gains"]
    assert [gains[k] for k in ("A", "B", "tau")] == pytest.approx([1.9635, 60.6, 3.966e-3], 1e-3)

    y = BODY.boundary_samples(200).points @ [1, 1j] * np.exp(1j * x[2]) + x[0] + 1j * x[1]

    def E(state):
        local = (y - state[0] - 1j * state[1]) * np.exp(-1j * state[2])
        return (local.real / 0.15) ** 2 + (local.imag / 0.1) ** 2 - 1

    cos, sin = np.cos(x[2]), np.sin(x[2])
    slope = np.transpose([(E(x + e) - E(x - e)) / 2e-6 for e in 1e-6 * np.eye(3)])
    to_dxi = np.array([[cos, -0.05 * sin], [sin, 0.05 * cos]])
    wheels = np.array([[1, 0.055], [1, -0.055], [-1, 0.055], [-1, -0.055]])
    G = np.vstack([-slope @ [[cos, 0], [sin, 0], [0, 1]], wheels]) @ np.linalg.inv(to_dxi)
    margin = (gains["B"] + gains["gamma"] * gains["A"]) * gains["tau"]
    h = np.append(
        gains["gamma"] * room.level(np.column_stack([y.real, y.imag])) - margin, [0.2] * 4
    )
    options = {"show_progress": False, "abstol": 1e-12, "reltol": 1e-12}
    dxi = cvxopt.solvers.qp(
        *map(cvxopt.matrix, (np.eye(2), -to_dxi @ nominal, G, h)), options=options
    )

    sent = certificate(nominal[:, None], x[:, None])[:, 0]
    assert sent == pytest.approx(np.linalg.solve(to_dxi, np.ravel(dxi["x"])), abs=1e-4)
    assert sent[1] < 0
    assert certificate.last.status == ["filtered"]


def raises(*_, **__):
    raise ArithmeticError("singular KKT matrix")


def gives_up(*_, **__):
    return {"status": "unknown", "x": None, "z": None}


def answers(value):
    def solve(P, q, G, h, *_, **__):
        x = cvxopt.matrix([value] + [0.0] * (len(q) - 1))
        return {"status": "optimal", "x": x, "z": 0 * h}

    return solve


@pytest.mark.parametrize("method", ["sampled", "sos"])
@pytest.mark.parametrize("broken", [raises, gives_up, answers(1.0), answers(np.nan)])
def test_a_broken_solver_neither_endangers_nor_traps_the_robot(monkeypatch, method, broken):
    monkeypatch.setattr(cvxopt.solvers, "qp", broken)
    monkeypatch.setattr(cvxopt.solvers, "coneqp", broken)
    certificate = create(WALL, BODY, method)
    certificate([[0.15], [0]], [[-0.17], [0], [0]])
    assert "cvxopt" in certificate.last.reason[0] or "SOS" in certificate.last.reason[0]
    run = truth.drive(certificate, (-0.17, 0, 0), (0.15, 0), 40)
    assert "method" not in run.author[run.status != "nominal"]
    assert truth.least_clearance(WALL, BODY, run) > 0
    assert truth.drive(certificate, run.poses[-1], (-0.1, 0), 40).poses[-1, 0, 0] < -0.25


def test_a_feasible_answer_that_is_not_the_optimum_is_not_believed(monkeypatch):
    monkeypatch.setattr(cvxopt.solvers, "qp", answers(-0.5))
    certificate = create(WALL, BODY)
    certificate([[0.15], [0]], [[-0.17], [0], [0]])
    assert (certificate.last.status, certificate.last.author) == (["fallback"], ["lookahead"])
    assert "inaccurate" in certificate.last.reason[0]


def test_the_step_check_alone_keeps_reckless_gains_safe():
    def least(**makers):
        certificate = parts.with_parts(create(WALL, BODY, solver="planar", gamma=1e4), **makers)
        run = truth.drive(certificate, (-0.2, 0, 0.5), (0.1, -1.8), 60)
        runs = [run, truth.drive(certificate, (-0.1812, 0, 0), (0.2, 0), 30)]
        return min(truth.least_clearance(WALL, BODY, run) for run in runs)

    assert least() > 0
    assert least(gate=parts.no_gate) < 0


def test_the_gain_that_freezes_a_plain_implementation_does_not():
    certificate = create(PolarLp(), BODY, solver="planar", gamma=60)
    run = truth.drive(certificate, (-0.2, 0, -np.pi / 18), (0.2, 0.3), 600)
    assert run.path > 2
    assert truth.least_clearance(PolarLp(), BODY, run) > 0


def test_if_its_solver_always_fails_the_robot_comes_no_nearer():
    certificate = parts.with_parts(create(WALL, BODY), lambda each: [SolverError("no")] * len(each))
    run = truth.drive(certificate, (-0.16, 0, 0.3), (0.15, 0), 20)
    assert set(run.status[:, 0]) == {"fallback"}
    assert truth.least_clearance(WALL, BODY, run) > 0.01


@pytest.mark.parametrize(
    ("dxu", "x", "cause"),
    [
        ([[np.nan], [0]], [[0], [0], [0]], "dxu must be finite"),
        ([[0], [0]], [[0], [np.inf], [0]], "x must be finite"),
        ([0, 0], [[0], [0], [0]], r"dxu must have shape \(2, 1\)"),
        ([[0], [0]], [[0, 0, 0]], r"x must have shape \(3, N\)"),
        (np.zeros((2, 2)), np.zeros((3, 1)), "dxu must have shape"),
        (np.zeros((2, 0)), np.zeros((3, 0)), "at least one robot"),
        (np.zeros((2, 2)), np.eye(3, 2), "2 columns, but 1 extents"),
        ([["a"], [0]], [[0], [0], [0]], "real numbers"),
        ([[1j], [0]], [[0], [0], [0]], "real numbers"),
    ],
)
def test_bad_input_names_its_cause(dxu, x, cause):
    with pytest.raises(EcbfError, match=cause) as caught:
        create(Disc(1), [BODY])(dxu, x)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "magic"}, "choose from sampled, sos, tight"),
        ({"solver": "magic"}, "choose from cvxopt, planar"),
        ({"alpha1": 3}, "unwedge, gamma, A, B, tau"),
        ({"samples": 2.5}, "whole number"),
        ({"samples": 10**9}, "100,000"),
        ({"gamma": 0}, "positive"),
        ({"delay": -1}, "delay"),
        ({"pose_error": 0.003}, "pose_error"),
        ({"stretch": 0.5}, "stretch"),
        ({"extent": WALL}, "bounded"),
        ({"extent": []}, "must be a shape"),
        ({"safe_set": "disc"}, "must be a shape"),
        ({"method": "sos", "safe_set": PolarLp()}, "PolarLp.*'sampled' and 'tight'"),
        ({"method": "sos", "solver": "planar"}, "needs solver 'cvxopt'"),
        ({"method": "sos", "multiplier_degree": 3}, "even"),
    ],
)
def test_mistakes_are_caught_at_construction(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        create(**{"safe_set": Disc(1), "extent": BODY} | arguments)


@pytest.mark.parametrize(
    ("room", "extent"),
    [
        (Disc(0.14), BODY),
        (HalfPlane((0, 1), 0.099) & HalfPlane((0, -1), 0.099), BODY),
        (Rectangle(0.45, 0.45), Rectangle(0.5, 0.2)),
    ],
)
def test_a_body_that_cannot_fit_is_refused(room, extent):
    with pytest.raises(DoesNotFitError, match="does not fit"):
        create(room, extent)


def test_a_body_that_fits_only_diagonally_is_accepted():
    certificate = create(Rectangle(0.45, 0.45), Rectangle(0.5, 0.08), "tight")
    certificate([[0], [0]], [[0], [0], [np.pi / 4]])
    assert certificate.last.status == ["nominal"]


@pytest.mark.parametrize(
    ("room", "extent", "method"),
    [
        (Rectangle(3, 0.8), Ellipse(0.3, 0.02), "sampled"),
        (Superellipse(1.5, 0.9, 50), BODY, "sampled"),
        (Disc(10), BODY, "sos"),
        (Disc(100), Superellipse(0.13, 0.1), "sos"),
        (Superellipse(1.5, 0.9), Disc(0.06), "sos"),
    ],
    ids=repr,
)
def test_awkward_shapes_need_no_tuning(room, extent, method):
    assert create(room, extent, method)([[0.17], [0.4]], np.zeros((3, 1))).tolist() == [
        [0.17],
        [0.4],
    ]


def test_a_nan_from_a_solver_does_not_pass_the_step_check():
    certificate = parts.with_parts(create(Disc(1), BODY), lambda each: [np.full(2, np.nan)])
    assert certificate([[0.1], [0]], np.zeros((3, 1))).tolist() == [[0], [0]]
    assert certificate.last.status == ["fallback"]
