"""What the filter precomputes from one safe set and one team's extents."""

from typing import NamedTuple

from ecbf.methods.formulation import Formulation
from ecbf.model.body import Body
from ecbf.model.room import Room
from ecbf.model.surroundings import Surroundings
from shapes import Shape


class Layout(NamedTuple):
    """The parts that depend on the shapes. A change of shapes replaces them, and nothing else.

    All fields but `bodies` and `outsiders` cover the filtered robots only.
    """

    room: Room
    formulations: list[Formulation]
    assumed: Surroundings
    """Measures the bodies that the method assumes, such as a baseline's point, to its range."""
    guarded: Surroundings
    """Measures the bodies that the gate guards, up to their margins."""
    true: Surroundings
    """Measures the true bodies, up to their margins."""
    bodies: list[Body]
    """The true body of every robot, filtered or not."""
    outsiders: dict[int, Shape]
    """For each unfiltered robot, the shape of the obstacle that represents it."""
