"""Planar regions, in metres. Any of them can be a safe set, and any bounded one an extent."""

from shapes.base import BoundarySamples, Region, Shape
from shapes.curves import Disc, Ellipse, PolarLp, Superellipse
from shapes.errors import ShapeError, ShapeFileError
from shapes.files import load_shape
from shapes.levels import LevelSet
from shapes.polynomial import Polynomial
from shapes.straight import HalfPlane, Polygon, Rectangle, Walls, as_segments

__all__ = [
    "BoundarySamples",
    "Disc",
    "Ellipse",
    "HalfPlane",
    "LevelSet",
    "PolarLp",
    "Polygon",
    "Polynomial",
    "Rectangle",
    "Region",
    "Shape",
    "ShapeError",
    "ShapeFileError",
    "Superellipse",
    "Walls",
    "as_segments",
    "load_shape",
]
