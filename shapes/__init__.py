"""Planar regions, in metres. Any of them can be a safe set, and any bounded one an extent."""

from shapes.base import BoundarySamples, Region, Shape
from shapes.curves import Disc, Ellipse, PolarLp, Superellipse
from shapes.errors import ShapeError, ShapeFileError
from shapes.files import load_shape
from shapes.polynomial import Polynomial
from shapes.straight import HalfPlane, Polygon, Rectangle

__all__ = [
    "BoundarySamples",
    "Disc",
    "Ellipse",
    "HalfPlane",
    "PolarLp",
    "Polygon",
    "Polynomial",
    "Rectangle",
    "Region",
    "Shape",
    "ShapeError",
    "ShapeFileError",
    "Superellipse",
    "load_shape",
]
