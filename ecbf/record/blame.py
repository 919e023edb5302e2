"""Attributes a run's first collision, by each party's share of the closing speed.

Input: a record and its clearances. Output: a sentence that says who ran into whom, and when.
"""

import numpy as np
import shapely

from ecbf.model.team import rules_of
from ecbf.record.clearance import placed
from ecbf.record.files import Record
from shapes.arguments import Array

_SHARE = 0.25  # a party with more than this share of the closing speed ran into the other
_STEPS = 3  # time steps before a contact, over which the closing speed is measured


def first_contact(record: Record, least: Array) -> str:
    """Text on who ran into whom, and when, in a filtered robot's first collision; else "".

    Only robots and obstacles count, not walls. `least` (T x N) is each robot's least clearance over
    each step. With an unfiltered robot, failing the simulator's distance test counts too.
    """
    count = len(record.extents)
    outsiders = record.header["filter"].get("unfiltered", [])
    poses = np.concatenate([record.rows["true_pose"], record.rows["obstacle_pose"]], axis=2)
    found = []
    for i in (i for i in range(count) if i not in outsiders):
        for step in np.flatnonzero(np.diff(least[:, i] < 0, prepend=False) & (least[:, i] < 0))[
            :20
        ].tolist():
            before, after = poses[max(step - _STEPS, 0)], poses[min(step + 1, len(poses) - 1)]
            safe_set, extents = record.shapes_at(step)
            shapes = extents + record.obstacles
            there = [
                j for j in range(len(shapes)) if j != i and np.isfinite(before[0, j] + after[0, j])
            ]
            solids = {
                j: placed(shapes[j], np.array([before[:, j], after[:, j]])) for j in (i, *there)
            }
            j = min(there, key=lambda j: solids[i][1].distance(solids[j][1]), default=i)
            if j != i and solids[i][1].distance(solids[j][1]) <= safe_set.boundary.distance(
                solids[i][1]
            ):
                ends = np.array(shapely.shortest_line(solids[i][0], solids[j][0]).coords) @ [1, 1j]
                found.append((step, i, j, ends, "ran into"))
        for j in outsiders:
            for ahead, apart in rules_of(record.team):
                points = (
                    poses[:, 0, [i, j]]
                    + 1j * poses[:, 1, [i, j]]
                    + ahead * np.exp(1j * poses[:, 2, [i, j]])
                )
                for step in np.flatnonzero(np.abs(points[:, 0] - points[:, 1]) < apart)[
                    :1
                ].tolist():
                    found.append(
                        (step, i, j, points[max(step - _STEPS, 0)], "broke the collision rule with")
                    )
    if not found:
        return ""

    step, i, j, ends, verb = min(found, key=lambda contact: contact[0])
    before, after = (
        poses[k][:, [i, j]] for k in (max(step - _STEPS, 0), min(step + 1, len(poses) - 1))
    )
    moved = (
        (ends - [1, 1j] @ before[:2]) * np.exp(1j * (after[2] - before[2]))
        + [1, 1j] @ after[:2]
        - ends
    )
    closing = np.maximum((moved * (ends[::-1] - ends).conj()).real, 0)
    names = [
        f"robot {i}",
        f"obstacle {j - count}" if j >= count else "unfiltered " * (j in outsiders) + f"robot {j}",
    ]
    guilty = closing > _SHARE * closing.sum()
    when = f"at {record.times[step]:.1f} s"
    if guilty.sum() == 1:
        return f"{names[guilty.argmax()]} {verb} {names[guilty.argmin()]} {when}"
    return f"{' and '.join(names)} {f'{verb} each other' if guilty.any() else 'overlapped'} {when}"
