"""Reconstructs how each robot and obstacle moved between rows, for the swept collision check.

Input: a record. Output: all poses, and their changes with headings unwrapped and teleports removed.
"""

from typing import NamedTuple

import numpy as np

from ecbf.record.files import Record
from shapes.arguments import Array

_LIKE = 0.5  # a displacement matches another if they differ by at most this share of its length
# A step whose chord is below this share of its path is a whole circle, which rows cannot show.
_LEAST_CHORD = 0.01


def motion_of(record: Record) -> tuple[Array, Array]:
    """The poses of the robots and then the obstacles (T x 3 x S), and their changes in each step.

    The change is zero for an obstacle that appears, disappears or teleports.
    """
    rows = record.rows
    robots = len(record.extents)
    poses = np.concatenate([rows["true_pose"], rows["obstacle_pose"]], axis=2)
    change = np.nan_to_num(np.diff(poses, axis=0))
    expected = _expected(record)

    # If a heading is stored modulo 2 pi, unwrap it by the whole turns that best fit its turn rate.
    wraps = ~(np.abs(poses[:, 2]) > 2 * np.pi + 1e-6).any(axis=0)
    wraps[:robots] |= np.abs(expected[:, 2, :robots]).max(axis=0, initial=0) < np.pi / 2
    turns = np.rint((change[:, 2] - expected[:, 2]) / (2 * np.pi))
    change[:, 2] -= 2 * np.pi * turns * wraps

    stride = record.header["robot"]["max_speed"] * record.header["robot"]["time_step"]
    teleported = _jumps(change[:, :2, robots:], expected[:, :2, robots:], stride)
    teleported |= np.isnan(np.diff(poses[:, 0, robots:], axis=0))
    change[:, :, robots:] *= ~teleported[:, None]
    return poses, change


class Steps(NamedTuple):
    """How the solids moved from each row of a record to the next."""

    start: Array
    change: Array
    parts: Array
    """T x S: the Euler steps that make up each step, or infinity for a true arc."""

    def take(self, which: slice) -> "Steps":
        return Steps(*(each[which] for each in self))

    def path_lengths(self) -> Array:
        """T x S: the metres that each origin travels, which exceed the chord on a bent path."""
        chords = np.hypot(self.change[:, 0], self.change[:, 1])
        return chords / np.maximum(np.abs(_bent(1.0, self.change[:, 2], self.parts)), _LEAST_CHORD)

    def poses_at(self, steps: Array, shares: Array) -> Array:
        """The poses (K x 3 x S) after these shares of these steps."""
        start, change, parts = (each[steps] for each in self)
        part, whole = (_bent(share, change[:, 2], parts) for share in (shares[:, None], 1.0))
        whole = np.where(np.abs(whole) > _LEAST_CHORD, whole, 1.0)
        shift = (change[:, 0] + 1j * change[:, 1]) * part / whole
        return start + np.stack([shift.real, shift.imag, shares[:, None] * change[:, 2]], axis=1)


def parts_of(record: Record) -> Array:
    """For each step and solid, the number of Euler steps: a simulator takes a long step in several.

    Robots on the testbed drive true arcs, and obstacles are taken to move in straight lines.
    """
    parts = np.ones((len(record.rows) - 1, len(record.extents) + len(record.obstacles)))
    lengths = np.diff(record.rows["time"])[:, None] / record.robot.time_step
    real = record.header["from_upload"]
    parts[:, : len(record.extents)] = np.inf if real else np.ceil(lengths - 1e-6).clip(1)
    return parts


def _bent(share: Array | float, turn: Array, parts: Array) -> Array:
    """The displacement after a share of a path of length one, which turns by `turn` in `parts`."""
    each = 1 / parts
    done = np.where(each > 0, np.floor(share / np.maximum(each, 1e-9)) * each, share)
    chord = done * np.sinc(done * turn / (2 * np.pi)) / np.sinc(each * turn / (2 * np.pi))
    return chord * np.exp(0.5j * (done - each) * turn) + (share - done) * np.exp(1j * done * turn)


def _expected(record: Record) -> Array:
    """The pose changes predicted by the obstacles' velocities and the robots' commanded turns."""
    rows = record.rows
    robots = len(record.extents)
    rates = np.zeros((len(rows), 3, robots + len(record.obstacles)))
    late = min(int(record.header["faults"].get("delay", 0)), len(rows))
    rates[late:, 2, :robots] = rows["sent"][: len(rows) - late, 1]
    if "obstacle_velocity" in (rows.dtype.names or ()):
        rates[:, :, robots:] = rows["obstacle_velocity"]
    return rates[:-1] * np.diff(rows["time"])[:, None, None]


def _jumps(shift: Array, expected: Array, least: float) -> Array:
    """A mask (steps x obstacles) of the displacements in `shift` that are teleports.

    These exceed `least` metres, and match neither the `expected` one nor an adjacent step's.
    """
    size = np.linalg.norm(shift, axis=1)
    padded = np.pad(shift, [(1, 1), (0, 0), (0, 0)])
    unlike = [
        np.linalg.norm(shift - other, axis=1) > _LIKE * size
        for other in (expected, padded[:-2], padded[2:])
    ]
    return (size > least) & np.all(unlike, axis=0)
