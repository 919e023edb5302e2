import numpy as np
import pytest
import shapely
import sympy
from scipy.integrate import quad
from scipy.spatial import KDTree

from shapes import (
    Disc,
    Ellipse,
    HalfPlane,
    PolarLp,
    Polygon,
    Polynomial,
    Rectangle,
    ShapeError,
    Superellipse,
)

L = [(0, 0), (0.8, 0), (0.8, 0.3), (0.3, 0.3), (0.3, 0.7), (0, 0.7)]
PLACED = {"center": (0.1, -0.2), "angle": 0.7}
BOUNDED = [
    Disc(0.6, **PLACED),
    Ellipse(0.8, 0.2, **PLACED),
    Superellipse(0.7, 0.4, 2.5, **PLACED),
    Superellipse(0.7, 0.4, 40),
    PolarLp(),
    PolarLp((0.8, 0.3), -3, 2, **PLACED),
    PolarLp(theta_k=0, p=3),
    PolarLp(theta_k=1e-6, p=200),
    Rectangle(0.9, 0.4, **PLACED),
    Polygon(L),
    Polygon(L[::-1]),
    Polynomial({(0, 0): 0.3, (2, 0): 0.8, (4, 0): -2, (0, 2): -2}),
    Rectangle(1.5, 1) - Disc(0.2),
    Disc(0.5) & HalfPlane((1, 1), 0.2),
    Disc(0.2, (0.5, 0)) | Rectangle(0.3, 0.3, (-0.5, 0)),
]
ALL = [*BOUNDED, HalfPlane((3, -4), 1)]
POINTS = np.random.default_rng(0).uniform(-1.1, 1.1, (2000, 2))


@pytest.mark.parametrize("shape", ALL, ids=repr)
def test_gradient_matches_finite_differences_and_keeps_its_bound(shape):
    points = POINTS[shape.contains(POINTS)]
    slopes = [(shape.level(points + e) - shape.level(points - e)) / 2e-7 for e in 1e-7 * np.eye(2)]
    gradient = shape.gradient(points)
    assert np.abs(gradient - np.transpose(slopes)).max() < 1e-5 * shape.gradient_bound
    assert np.hypot(*gradient.T).max() <= shape.gradient_bound * (1 + 1e-9)


@pytest.mark.parametrize("shape", ALL, ids=repr)
def test_distance_and_contains_agree_with_shapely(shape):
    inside = shapely.contains_xy(shape.geometry, *POINTS.T)
    distance = shapely.distance(shapely.points(POINTS), shape.geometry.boundary)
    assert (shape.contains(POINTS) == inside).all()
    assert shape.distance(POINTS) == pytest.approx(np.where(inside, distance, -distance), abs=5e-6)


@pytest.mark.parametrize("shape", BOUNDED, ids=repr)
def test_samples_lie_on_the_boundary_and_cover_it(shape):
    points, tau = shape.boundary_samples(200)
    dense = shapely.get_coordinates(shape.geometry.segmentize(1e-3))
    assert points.shape == (200, 2)
    assert np.abs(shape.level(points)).max() < 1e-6 * shape.gradient_bound
    assert 0.45 * tau < KDTree(points).query(dense)[0].max() <= tau / 2 + shape.tolerance
    assert tau == pytest.approx(shape.geometry.length / 200, rel=0.02)


@pytest.mark.parametrize(
    "shape", [s for s in BOUNDED if not s.__class__.__name__.startswith("Comb")], ids=repr
)
def test_the_outline_is_within_its_tolerance_of_the_level_set(shape):
    points = shapely.get_coordinates(shape.geometry.segmentize(2e-4))
    off = shape.level(points) / np.hypot(*shape.gradient(points).T)
    assert np.abs(off).max() <= shape.tolerance + 1e-12


def test_tau_of_case_study_2_is_the_true_arc_length():
    perimeter = quad(lambda t: np.hypot(0.15 * np.sin(t), 0.1 * np.cos(t)), 0, 2 * np.pi)[0]
    points, tau = Ellipse(0.15, 0.1).boundary_samples(200)
    assert perimeter / 200 <= tau < perimeter / 200 + 1e-6
    assert np.hypot(*np.diff(points, axis=0).T) == pytest.approx(3.966e-3, abs=2e-6)


@pytest.mark.parametrize("theta_k", [np.pi / 2, -np.pi / 2, 3.0])
def test_polar_lp_is_the_polar_formula(theta_k):
    kappa = theta_k / 2
    z = POINTS @ [1, 1j] + 1j / kappa
    angle = np.angle(z * np.exp(-1j * np.sign(kappa) * np.pi / 2))
    h = abs(kappa) - (((abs(kappa) * abs(z) - 1) / 0.4) ** 4 + angle**4) ** 0.25
    assert PolarLp(theta_k=theta_k).level(POINTS) == pytest.approx(h)


def test_polar_lp_reference_figures_and_limits():
    shape = PolarLp()
    assert shape.geometry.bounds == pytest.approx((-1.04258, -0.53798, 1.04258, 0.4), abs=1e-5)
    assert shape.geometry.area == pytest.approx(1.48326, abs=2e-5)
    assert shape.gradient_bound == pytest.approx(1.9635, abs=1e-4)
    assert shape.gradient([(0, 0)]).tolist() == [[0, 0]]
    for nearly_straight in (0, 1e-9, -1e-9):
        bar = PolarLp(theta_k=nearly_straight)
        assert (bar.contains(POINTS) == Superellipse(1, 0.4).contains(POINTS)).all()


@pytest.mark.parametrize("angle", [0, 0.3, 1.1])
def test_joined_rooms_have_no_wall_along_their_seam(angle):
    step = 0.5 * np.array([np.cos(angle), np.sin(angle)])
    rooms = Rectangle(1, 1, step, angle) | Rectangle(1, 1, -step, angle)
    assert rooms.distance([(0, 0)]) == pytest.approx(0.5)


def test_a_polynomial_from_sympy_can_have_a_hole():
    x, y = sympy.symbols("x y")
    ring = Polynomial((1 - x**2 - y**2) * (x**2 + y**2 - sympy.Rational(1, 4)))
    assert ring.degree == 4
    assert ring.geometry.area == pytest.approx(0.75 * np.pi, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Disc(-1), "positive"),
        (lambda: Disc("1"), "real numbers"),
        (lambda: Ellipse(1, np.nan), "finite"),
        (lambda: Disc(1, center=(1, 2, 3)), "2 numbers"),
        (lambda: Superellipse(1, 1, 1.5), "at least 2"),
        (lambda: PolarLp((1, 0.9), 3), "overlaps itself"),
        (lambda: HalfPlane((0, 0), 1), "zero"),
        (lambda: HalfPlane((0, 1), 1).boundary_samples(8), "unbounded"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: Polygon([(0, 0), (1, 1), (0, 0)]), "3 different"),
        (lambda: Polygon(np.ones((100_001, 2))), "at most 100,000"),
        (lambda: Disc(1) - Disc(2), "empty"),
        (lambda: Disc(1) & 3, "two shapes"),
        (lambda: Disc(1).contains([1, 2, 3]), "K x 2"),
        (lambda: Polynomial({(2, 0): 1, (0, 0): -1}), "check its sign"),
    ],
)
def test_bad_arguments_name_their_cause(make, cause):
    with pytest.raises(ShapeError, match=cause) as caught:
        make()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("length", "thickness"), [(0.3, 0.0018), (0.0005, 0.0005), (0.3, 0.02)])
def test_a_polynomial_keeps_a_thin_wall_or_refuses(length, thickness):
    x, y = sympy.symbols("x y")
    terms = sympy.expand((1 - x**2 - y**2) * ((x / length) ** 2 + (y / thickness) ** 2 - 1))
    if thickness < 0.002:
        with pytest.raises(ShapeError, match="too thin to trace"):
            Polynomial(terms)
    else:
        assert len(Polynomial(terms).geometry.interiors) == 1
