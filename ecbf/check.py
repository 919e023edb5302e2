"""The step check. With its finer form in contact.py, it is what the guarantee rests on.

Every boundary point of the body is within `cover` of a sample, and depth changes no faster than
position. So if every sample keeps a depth above `cover` for a whole motion, the boundary meets
no wall, and a body that was inside stays inside.
"""

import math

import numpy as np

from ecbf.body import LEAST_CLEARANCE, Body
from ecbf.dynamics import STOP, Pose, arc
from ecbf.uncertainty import Motion
from ecbf.walls import Gap, Wall

_QUARTERS = np.array([-0.75, -0.25, 0.25, 0.75])
_SPLITS = 4


def stays_clear(gap: Gap, pose: Pose, motion: Motion) -> bool:
    """Whether the body provably keeps LEAST_CLEARANCE from the gap's wall throughout `motion`."""
    body = gap.body
    need = body.cover + LEAST_CLEARANCE
    farthest = need + motion.stray(body.radius) + motion.travel(body.radius)
    if gap.least >= farthest:
        return True
    if math.isnan(farthest + gap.least):  # it would slip through every comparison below
        return False

    v, omega = motion.command
    speeds = np.abs(gap.points * (1j * omega) + v)
    needs = np.abs(gap.points) * motion.twist + (need + motion.shift)
    unsure = (gap.depth - speeds * max(motion.latest, -motion.earliest) < needs).nonzero()[0]

    # Look at the middle of each quarter of the time span, and quarter again where unsure.
    half_span = (motion.latest - motion.earliest) / 2
    times = np.full(len(unsure), motion.earliest + half_span)
    for _ in range(_SPLITS):
        if not len(unsure):
            break
        unsure, times = unsure.repeat(4), (times[:, None] + half_span * _QUARTERS).ravel()
        half_span /= 4
        position, turn = arc(motion.command, times)
        spare = gap.room(pose.to_world(gap.points[unsure] * turn + position)) - needs[unsure]
        if not spare.min() >= 0:
            return False
        still = spare < speeds[unsure] * half_span
        unsure, times = unsure[still], times[still]
    return not len(unsure)


def leaves_alone(body: Body, wall: Wall, pose: Pose, motion: Motion) -> bool:
    """Whether the body provably covers no new ground at this wall, however near it is now.

    New ground is covered only by boundary that moves outwards. Which pieces can do so depends on
    the commands, and not on the measured pose, so a retreat passes whatever the pose error.
    """
    middles, outward, half = body.skin
    robot, faults = body.robot, body.uncertainty
    speeds, advancing = robot.speed_along(middles, outward), np.zeros(len(half), bool)
    # A curve's normal differs from its outline's by less than the turn from one piece to the next.
    turns = np.abs(outward - np.roll(outward, 1)) * (body.shape.tolerance > 0)
    bend = np.maximum(turns, np.roll(turns, -1))
    for v, omega in set(motion.commands) - {STOP}:
        # The wheels' error, the piece's own length, and the turn within an Euler step.
        slip = faults.slip(robot, (v, omega))
        spin = abs(omega) + slip / robot.half_base
        doubt = slip * (1 + np.abs(middles) / robot.half_base) + spin * half
        doubt += (abs(v) + slip) * spin * robot.time_step * faults.stretch
        advancing |= speeds @ robot.to_single_integrator((v, omega)) + doubt >= -bend * (
            abs(v) + spin * body.radius
        )
    reach = motion.travel(body.radius) + motion.stray(body.radius) + body.shape.tolerance
    return bool((wall.depth(pose.to_world(middles[advancing])) > reach + half[advancing]).all())
