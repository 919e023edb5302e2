import numpy as np
import pytest

from ecbf import create_extent_barrier_certificate as create
from ecbf.solvers import semidefinite
from shapes import Disc, Ellipse, HalfPlane, Polynomial, Superellipse
from tests import truth

BODY = Superellipse(0.2 / 1.5, 0.1)


def worst_of_the_inequality(room, body, gains, x, command):
    """The least of dE/dt + alpha1 E + alpha2 h over a dense grid of the safe set."""
    near, far = np.linspace(-0.25, 0.25, 301), np.linspace(-2, 2, 201)
    y = np.concatenate([(a + 1j * a[:, None]).ravel() for a in (near, far)]) + x[0] + 1j * x[1]
    h = room.level_at(y)

    def E(state):
        return -body.level_at((y - state[0] - 1j * state[1]) * np.exp(-1j * state[2]))

    rate = (E(truth.euler(x, 1e-6 * command)) - E(truth.euler(x, -1e-6 * command))) / 2e-6
    return (rate + gains["alpha1"] * E(x) + gains["alpha2"] * h)[h >= 0].min()


@pytest.mark.parametrize(
    ("room", "body", "settings"),
    [
        (Disc(1), BODY, {}),
        (Disc(1), BODY, {"multiplier_degree": 4}),
        (HalfPlane((1, 0), 1), Ellipse(0.15, 0.1, (0.02, 0), 0.3), {}),
        (Superellipse(1, 0.8), Disc(0.12), {}),
        (Polynomial({(0, 0): 1, (2, 0): -1, (1, 1): 0.2, (0, 2): -2}), BODY, {}),
    ],
    ids=repr,
)
def test_the_command_satisfies_the_papers_inequality(room, body, settings):
    certificate, nominal = create(room, body, "sos", **settings), np.array([0.19, 0.1])
    run = truth.drive(certificate, (0.75, 0, 0.4), nominal, 30)
    (gains,), steps = certificate.parameters["gains"], np.flatnonzero(run.status == "filtered")
    assert len(steps) >= 10
    for k in steps[::5]:
        assert (
            worst_of_the_inequality(room, body, gains, run.poses[k, :, 0], run.sent[k, :, 0]) >= 0
        )
    poses = run.poses[steps[::5], :, 0]
    assert min(worst_of_the_inequality(room, body, gains, x, nominal) for x in poses) < 0


def test_a_certificate_with_a_residual_or_a_negative_eigenvalue_is_rejected(monkeypatch):
    solve = semidefinite._minimise
    for spoil in (
        lambda u, gram, s: (u + [0.02, 0], gram, s),
        lambda u, gram, s: (u, gram - 1e-3 * np.eye(len(gram)), s),
        lambda u, gram, s: (u, gram, -s),
    ):
        monkeypatch.setattr(
            semidefinite,
            "_minimise",
            lambda program, spoil=spoil: (*spoil(*solve(program)[:3]), True),
        )
        certificate = create(Disc(1), BODY, "sos")
        certificate([[0.15], [0]], [[0.85], [0], [0]])
        assert certificate.last.status == ["fallback"]
        assert "SOS certificate" in certificate.last.reason[0]
