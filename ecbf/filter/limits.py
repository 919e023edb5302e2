"""Holds every proposal to the watchdog's cap on speed, and to the limits on acceleration."""

from collections.abc import Iterator
from functools import partial

from ecbf.gate.proposal import Proposal
from ecbf.methods.proposer import Proposals
from ecbf.methods.scene import Scene
from ecbf.model.braking import can_follow, is_acceleration_limited, towards
from ecbf.model.robot import Command, Unicycle
from ecbf.model.wheels import Wheels


def within_limits(scene: Scene, proposals: Proposals) -> list[Iterator[Proposal]]:
    """Each robot's queue of proposals, slowed where it must be."""
    queues = proposals.queues.copy()
    for i, wheels in enumerate(scene.wheels):
        if i in scene.caps:
            queues[i] = map(partial(_capped, wheels.robot, scene.caps[i]), queues[i])
        if is_acceleration_limited(wheels.robot):
            queues[i] = map(partial(_rate_limited, wheels), queues[i])
    return queues


def _capped(robot: Unicycle, cap: float, proposal: Proposal) -> Proposal:
    v, omega = proposal.command
    share = cap / (robot.wheel_speed(proposal.command) + 1e-300)
    return _changed(proposal, (v * share, omega * share), "watchdog") if share < 1 else proposal


def _rate_limited(wheels: Wheels, proposal: Proposal) -> Proposal:
    if can_follow(wheels.robot, wheels.last, proposal.command):
        return proposal
    return _changed(proposal, towards(wheels.robot, wheels.last, proposal.command), proposal.author)


def _changed(proposal: Proposal, command: Command, author: str) -> Proposal:
    status = "filtered" if proposal.status == "nominal" else proposal.status
    return proposal._replace(command=command, status=status, author=author)
