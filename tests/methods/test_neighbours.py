"""What `seen.near` says of other bodies, against true geometry."""

import pickle

import numpy as np
import pytest
import shapely

from ecbf import create_extent_barrier_certificate as create
from shapes import Disc, Ellipse, Polygon, Rectangle
from tests import truth

BAR, BOX, ELLIPSE = Rectangle(0.4, 0.05), Rectangle(0.3, 0.3), Ellipse(0.15, 0.1)
ELL = Polygon([(-0.2, -0.2), (0.2, -0.2), (0.2, 0), (0, 0), (0, 0.2), (-0.2, 0.2)])


def neighbour(bodies, x):
    kept = []

    def look(dxu, x, seen):
        kept.extend(seen[0].within(9))
        return dxu

    create(Disc(5), bodies, look, bare=True)(np.zeros((2, 2)), x)
    return kept[0]


@pytest.mark.parametrize(
    ("bodies", "x", "depth"),
    [
        (BAR, [[0, 0], [0, 0], [0, np.pi / 2]], 0.225),
        (BAR, [[0, 0.1], [0, 0], [0, np.pi / 2]], 0.125),
        (BOX, np.zeros((3, 2)), 0.3),
        ([BOX, Disc(0.01)], np.zeros((3, 2)), 0.15),
    ],
)
def test_bodies_that_overlap_are_never_said_to_be_apart(bodies, x, depth):
    assert neighbour(bodies, x).distance == pytest.approx(-depth, abs=0.008)


@pytest.mark.parametrize("other", [BOX, ELLIPSE, ELL, BAR | Disc(0.1)], ids=repr)
@pytest.mark.parametrize("own", [BOX, ELLIPSE], ids=repr)
def test_the_pairs_foretell_the_distance_after_any_small_move(own, other):
    random, bodies = np.random.default_rng(0), [own, other]

    def distance(x):
        return shapely.distance(*(truth.place(bodies[i], x[None, :, i])[0] for i in (0, 1)))

    for _ in range(12):
        turns = random.integers(4, size=2) * np.pi / 2 + random.normal(0, 0.003, 2)
        x = np.array([[0, 0.45], [0, random.uniform(-0.2, 0.2)], turns])
        found, moves = neighbour(bodies, x), random.uniform(-1, 1, (2, 2)) * [[0.002], [0.02]]
        assert found.pairs[0].distance == found.distance == pytest.approx(distance(x), abs=1e-5)
        assert [p.distance for p in found.pairs[1:]] == sorted(p.distance for p in found.pairs[1:])
        after = [
            p.distance + p.rate @ moves[:, 0] + p.other_rate @ moves[:, 1] for p in found.pairs
        ]
        assert min(after) == pytest.approx(distance(truth.arc(x, moves)), abs=3e-4)


def test_round_bodies_have_one_pair_and_a_corner_in_a_notch_has_both_sides():
    assert len(neighbour(ELLIPSE, [[0, 0.5], [0, 0.1], [0.3, 1]]).pairs) == 1
    found = neighbour([Rectangle(0.1, 0.1), ELL], [[0.06, 0], [0.07, 0], [0, 0]])
    at_corner = [p.distance for p in found.pairs if np.allclose(p.point, (0.01, 0.02))]
    assert at_corner[:2] == pytest.approx([0.01, 0.02])
    assert len(pickle.loads(pickle.dumps(found)).pairs) == len(found.pairs)


def test_a_cbf_on_the_pairs_keeps_its_margin_between_flat_sides():
    def apart(seen):
        pairs = [pair for other in seen.near for pair in other.pairs]
        return np.reshape([-p.rate for p in pairs], (-1, 2)), [p.distance - 0.03 for p in pairs]

    certificate = create(Rectangle(3, 2), BOX, apart, solver="planar", assist=False)
    drive = truth.drive(certificate, [[-0.25, 0.25], [0, 0.05], [0.05, np.pi]], (0.15, 0), 300)
    assert 0.028 < truth.least_clearance(Rectangle(3, 2), [BOX, BOX], drive) < 0.035
    assert set(drive.author.ravel()) == {"method"}
