"""A quick way to refuse a command that the step check would refuse too. It proves nothing safe.

A robot that pushes at a wall has every command refused, ever slower ones too. The gaps that were
measured for the step already show that, at a small part of the cost of the step check.
"""

from ecbf.gate.check import LEAST_CLEARANCE
from ecbf.gate.motion import MotionModel
from ecbf.model.robot import Command
from ecbf.model.surroundings import View
from ecbf.model.walls import Wall


def plainly_hit(view: View, robot: int, motion: MotionModel, command: Command) -> Wall | None:
    """A wall that a measured point of the body would reach under `command`, if one is found."""
    rows = view.gaps_of(robot)
    solids = view.solids
    if rows.start == rows.stop or command == motion.backup:
        return None
    body = solids.bodies[robot]
    gaps = view.gaps
    points, towards, depths = gaps.point[rows], -gaps.inward[rows], gaps.depth[rows]
    moves = motion.velocity(command, points) * body.uncertainty.latency(body.robot)
    closing = (moves * towards.conj()).real
    spread = body.uncertainty.pose_error[0] + LEAST_CLEARANCE
    k = ((closing + spread - depths) * (closing > 0)).argmax()
    if not (closing.item(k) > 0 and closing.item(k) + spread > depths.item(k)):
        return None

    # That took the wall for straight. A point may pass a corner, so look where it really gets to.
    other, rule = gaps.other.item(rows.start + k), gaps.rule.item(rows.start + k)
    point = points.item(k)
    move = moves.item(k) + spread * towards.item(k)
    if rule:
        apart = solids.rules[rule - 1].apart
        hit = abs(move - (depths.item(k) + apart) * towards.item(k)) < apart
    else:
        there = view.poses[other].to_body(view.poses[robot].to_world(point + move))
        foot = point + depths.item(k) * towards.item(k)
        hit = solids.shapes[other].outline.holds(there) != (other == solids.room)
        hit = hit or solids.shapes[robot].outline.holds(foot - move)
    return view.wall(other, rule) if hit else None
