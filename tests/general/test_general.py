from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from ecbf import ArgumentError, SampledFilter, SolverError, SosFilter, System
from ecbf import create_extent_barrier_certificate as create
from experiments import example_1
from shapes import Disc, Ellipse

ROOT2 = np.sqrt(2)


@pytest.mark.parametrize("count", [2, 4])
def test_example_1_has_the_closed_form_rows_and_limit(count):
    safe, _ = example_1.sampled(count)
    tau, x1 = (2 * ROOT2 if count == 2 else 2 * np.sqrt(2 - ROOT2)), -9.0
    if count == 2:
        wanted = [(0, 2 * s, -x1 - 3 * tau) for s in (1, -1)]
    else:
        signs = [(a, b) for a in (1, -1) for b in (1, -1)]
        wanted = [(ROOT2 * a, ROOT2 * b, -x1 - a / ROOT2 - 3 * tau) for a, b in signs]
    rows = np.column_stack(safe.rows([x1, 0.3], 2))
    assert np.array(sorted(rows.round(9).tolist())) == pytest.approx(np.array(sorted(wanted)))
    safe([1, 0], [-3 * tau - 1e-3, 0])
    with pytest.raises(SolverError):
        safe([1, 0], [-3 * tau + 1e-3, 0])


def test_at_the_limit_of_four_samples_the_one_input_is_minus_half_gamma():
    safe, _ = example_1.sampled(4)
    assert safe([1, 0.5], [-3 * safe.theorem.tau - 1e-5, 0]) == pytest.approx([-0.5, 0], abs=1e-4)


def test_a_unicycle_through_the_general_interface_gets_the_certificates_answer():
    x, y = sp.symbols("x1 x2 phi"), sp.symbols("y1 y2")
    cos, sin, dx, dy = sp.cos(x[2]), sp.sin(x[2]), y[0] - x[0], y[1] - x[1]
    E = ((cos * dx + sin * dy) / 0.15) ** 2 + ((cos * dy - sin * dx) / 0.1) ** 2 - 1
    g = [[cos, 0], [sin, 0], [0, 20]]  # the input is (v, 0.05 omega)
    system = System.from_sympy(x, y, f=[0, 0, 0], g=g, h=1 - y[0] ** 2 - y[1] ** 2, E=E)
    body, state = Ellipse(0.15, 0.1), np.array([0.82, 0.05, 0.6])
    wheels = [[1, 1.1], [1, -1.1], [-1, 1.1], [-1, -1.1]], [0.2] * 4
    points = body.boundary_samples(200).points @ [
        [np.cos(0.6), np.sin(0.6)],
        [-np.sin(0.6), np.cos(0.6)],
    ]

    certificate = create(Disc(1), body)
    general = SampledFilter(
        system, lambda x: points + x[:2], bounds=wheels, **certificate.parameters["gains"][0]
    )
    wanted = certificate([[0.19], [0]], state[:, None])[:, 0] * [1, 0.05]
    assert general([0.19, 0], state) == pytest.approx(wanted, abs=1e-5)
    assert general.status == certificate.last.status[0] == "filtered"


def interval():
    """A rod of half-length 1 on a line, drifting towards the end of |y| <= 3."""
    x, y = sp.symbols("x y")
    return System.from_sympy([x], [y], f=[0.2], g=[[1]], h=9 - y**2, E=(y - x) ** 2 - 1)


def test_sos_in_one_dimension_holds_a_drifting_rod():
    safe, x = SosFilter(interval(), alpha1=2, alpha2=1, margin=0.05, max_norm=1), np.zeros(1)
    assert safe([0.1], x) == [0.1]
    assert safe.status == "nominal"
    for _ in range(60):
        u = safe([5], x)
        x = x + 0.1 * (0.2 + u)
        assert abs(u) <= 1 + 1e-6
    assert 1.9 < x < 2


def test_mistakes_are_named():
    x, y, k = sp.symbols("x y k")
    with pytest.raises(ArgumentError, match="not on \\['k'\\]"):
        System.from_sympy([x], [y], f=[k], g=[[1]], h=y, E=y - x)
    curved = System.from_sympy([x], [y], f=[0], g=[[1]], h=sp.cos(y), E=(y - x) ** 2 - 1)
    with pytest.raises(ArgumentError, match="SampledFilter takes any"):
        SosFilter(curved, alpha1=1, alpha2=1)
    with pytest.raises(ArgumentError, match="h is not a polynomial"):
        SosFilter(replace(curved, h_degree=2), alpha1=1, alpha2=1)([0], [0])
    with pytest.raises(ArgumentError, match=r"g\(x\) must have shape"):
        SosFilter(interval(), alpha1=1, alpha2=1)([0, 0], [0])
    with pytest.raises(ArgumentError, match="bounded inputs"):
        SampledFilter(curved, lambda x: [x - 1, x + 1], tau=1, A=1, B=1, gamma=1)


def test_answers_depend_neither_on_the_inputs_size_nor_on_a_limit_that_does_not_bind():
    x, y = sp.symbols("x1 x2"), sp.symbols("y1 y2")
    E = (y[0] - x[0]) ** 2 + (y[1] - x[1]) ** 2 - 0.04
    system = System.from_sympy(x, y, f=[0.1, 0], g=sp.eye(2), h=1 - y[0] ** 2 - y[1] ** 2, E=E)
    rim = Disc(0.2).boundary_samples(100).points
    for make in (
        lambda **limit: SosFilter(system, alpha1=5, alpha2=1, size=0.2, **limit),
        lambda **limit: SampledFilter(
            system, lambda x: x + rim, tau=0.013, A=2, B=2.2, gamma=2, **limit
        ),
    ):
        limits = [{"max_norm": 1}, {"max_norm": 1e9}, {"bounds": (np.eye(2), [1e9, 1e9])}]
        answers = [
            make(**limit)([u, 0], [0.795, 0]) for limit in limits for u in (0, 1e-9, 1e-4, 1, 30)
        ]
        assert np.ptp(answers, axis=0).max() < 2e-4
        assert answers[0][0] < -0.05
