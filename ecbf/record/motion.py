"""Reconstructs how each robot and obstacle moved between rows, for the swept collision check.

Input: a record. Output: all poses, and their changes with headings unwrapped and teleports removed.
"""

import numpy as np

from ecbf.record.files import Record
from shapes.arguments import Array

_LIKE = 0.5  # a displacement matches another if they differ by at most this share of its length


def motion_of(record: Record) -> tuple[Array, Array]:
    """The poses of the robots and then the obstacles (T x 3 x S), and their changes in each step.

    The change is zero for an obstacle that appears, disappears or teleports.
    """
    rows, robots = record.rows, len(record.extents)
    poses = np.concatenate([rows["true_pose"], rows["obstacle_pose"]], axis=2)
    change, expected = np.nan_to_num(np.diff(poses, axis=0)), _expected(record)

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


def _expected(record: Record) -> Array:
    """The pose changes predicted by the obstacles' velocities and the robots' commanded turns."""
    rows, robots = record.rows, len(record.extents)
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
    size, padded = np.linalg.norm(shift, axis=1), np.pad(shift, [(1, 1), (0, 0), (0, 0)])
    unlike = [
        np.linalg.norm(shift - other, axis=1) > _LIKE * size
        for other in (expected, padded[:-2], padded[2:])
    ]
    return (size > least) & np.all(unlike, axis=0)
