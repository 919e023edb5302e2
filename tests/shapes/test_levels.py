"""Safe sets from users' own functions, and the simulator's walls."""

import math
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from ecbf import AssumptionWarning
from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Hostile, judge, protect
from ecbf.robotarium.simulator import Euler
from shapes import Disc, Ellipse, HalfPlane, LevelSet, Rectangle, ShapeError, Walls, as_segments
from tests import truth

SQUARE = (-1, -1, 1, 1)


def ring(x, y):
    return (0.8 - np.hypot(x, y)) * (np.hypot(x, y) - 0.2)


@pytest.mark.parametrize(
    ("h", "area"),
    [
        (ring, np.pi * 0.6),
        (lambda x, y: 0.5 - abs(y), 2),  # the bounds cut it off
        (lambda x, y: x**2 + y**2 < 0.25, np.pi / 4),
        (lambda x, y: (0.25 - x**2 - y**2) ** 3, np.pi / 4),
        (lambda x, y: 0.3 - np.hypot(abs(x) - 0.5, y), np.pi * 0.18),
    ],
)
def test_the_outline_is_that_of_h_and_the_level_grows_inwards_from_it(h, area):
    shape = LevelSet(h, SQUARE)
    assert shape.geometry.area == pytest.approx(area, rel=1e-4)
    z = shape.outline.evenly_spaced(97)[0][1:]
    assert np.abs(shape.level_at(z)).max() < 1e-4 * shape.gradient_bound
    inside = z + 0.01 * shape.nearest_at(z)[1]
    assert np.median((shape.gradient_at(inside) / shape.nearest_at(inside)[1]).real) > 0.1


def test_a_detail_that_is_too_fine_is_found_at_a_finer_resolution():
    def h(x, y):
        return np.minimum(0.09 - x**2 - y**2, np.hypot(x - 0.0012, y - 0.0013) - 0.001)

    assert [len(LevelSet(h, SQUARE, resolution=r).outline.rings) for r in (None, 0.00125)] == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((lambda x, y: -1 - x * x, SQUARE), "the set is empty"),
        ((lambda x, y: np.log(x), SQUARE), r"not finite at \(-1, -1\)"),
        ((lambda x, y: 1 - math.hypot(x, y), SQUARE), "TypeError.*numpy"),
        ((lambda x, y: x[0], SQUARE), "gave shape"),
        ((ring, (1, 0, 0, 1)), "x_min"),
        ((ring, SQUARE, lambda x, y: (x, y)), "gradient is not that of ring"),
        ((3, SQUARE), "functions"),
    ],
)
def test_mistakes_name_their_cause(arguments, cause):
    with pytest.raises(ShapeError, match=cause):
        LevelSet(*arguments)


@pytest.mark.parametrize("method", ["sampled", "tight"])
def test_as_a_room_and_as_a_body_it_is_kept_to_its_outline_even_if_h_then_lies(method):
    lie = [0.0]
    room = LevelSet(lambda x, y: ring(x, y) + lie[0], SQUARE)
    body = LevelSet(
        lambda x, y: 1 - (x / 0.12) ** 2 - (y / 0.07) ** 2,
        (-0.2, -0.1, 0.2, 0.1),
        lambda x, y: (-2 * x / 0.12**2, -2 * y / 0.07**2),
    )
    certificate, lie[0] = create(room, body, method, solver="planar"), 5.0
    run = truth.drive(certificate, (0.5, 0, 1), Hostile(room, 1), 200)
    assert 0 < truth.least_clearance(room, body, run) < 0.01
    assert (room - Disc(0.1, (0.5, 0))).geometry.area == pytest.approx(np.pi * 0.59, rel=1e-3)


def test_walls_and_segments_convert_both_ways():
    wall = Walls([[(0, -0.5), (0, 0.5)]], 0.02)
    assert wall.geometry.bounds == pytest.approx((-0.01, -0.51, 0.01, 0.51))
    segments = as_segments(room := Ellipse(1, 0.6) - wall)
    assert (
        shapely.MultiLineString(list(segments)).hausdorff_distance(room.geometry.boundary) < 1.01e-3
    )
    assert len(as_segments(HalfPlane((1, 0), 0))) == 1
    with pytest.raises(ShapeError, match="M x 2 x 2"):
        Walls([(0, 0), (1, 1)])


def test_protect_warns_of_a_sensor_wall_in_the_safe_set_and_stops_at_one_that_is_not(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    room, body, segments = (
        Rectangle(3, 1.8),
        Rectangle(0.2, 0.12),
        np.array([[(0, -0.5), (0, 0.5)]]),
    )

    def drive(safe_set, seen):
        robots = Euler(np.array([[-0.3], [0], [0]]))
        robots.obstacles = seen
        r = protect(robots, safe_set, body, solver="planar")
        r.set_velocities([0], [[0.2], [0]])
        for _ in range(60):
            r.step()
        r.debug()
        return r.get_poses()[0, 0], str(judge(r.records[0]))

    with pytest.warns(AssumptionWarning, match=r"safe_set - shapes.Walls\(r.obstacles\)"):
        x, verdict = drive(room, segments)
    assert (x > 0, "range sensors" in verdict) == (True, True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert drive(room - Walls(segments), np.vstack([segments, as_segments(room)]))[0] < -0.105


@pytest.mark.parametrize("shape", [Disc(1) - Disc(0.2), HalfPlane((1, 1), 5)], ids=repr)
def test_in_a_notebook_a_shape_shows_itself(shape):
    path = ElementTree.fromstring(shape._repr_svg_())[0]
    assert path.get("d").count("M") == len(shape.outline.rings)
