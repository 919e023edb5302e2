"""The messages that explain why a robot was not sent its nominal command."""

from collections.abc import Collection

from ecbf.gate.admission import Proposal
from ecbf.model.robot import STOP, Command, Unicycle
from ecbf.model.surroundings import View
from ecbf.monitor.watchdog import Finding

# A robot is reported as held if it is sent less than this fraction of its nominal wheel speed, and
# of full speed.
_HELD = 0.05

NOTHING_PASSED = Proposal(STOP, "fallback", "gate", "no command passed the step check")
LOST = Proposal(STOP, "fallback", "gate", "it is not being tracked")
REFUSED = "the gate could not prove the proposed command safe"
STANDS_IN = "the theorem's constraints held back a safe command, so tight stood in"
UNSAFE_CHANGE = (
    "may meet something with the new shapes, so the guarantee is void until it is clear. Ask "
    "is_change_safe before a change, or give a Change when_safe=True"
)
EXPOSED = "a moving obstacle is too near to be sure to miss it"


def contact_reasons(measured: View, ahead: View) -> dict[int, str]:
    """By robot, a message such as "overlapping robot 2", if it violates a safety margin.

    `measured` is the scene now, and `ahead` is the scene predicted after the delay, which gives
    messages of the form "about to be within the margin of ...".
    """
    solids, phrases = measured.solids, dict[int, list[str]]()
    for (robot, wall), gap in sorted({**ahead.contacts, **measured.contacts}.items()):
        if (robot, wall) not in measured.contacts:
            state = "about to be within the margin of"
        elif gap >= 0:
            state = "within the margin of"
        else:
            state = "breaking" if wall < 0 else "outside" if wall == solids.room else "overlapping"
        phrases.setdefault(robot, []).append(f"{state} {solids.name(wall)}")
    return {robot: " and ".join(dict.fromkeys(parts)) for robot, parts in phrases.items()}


def bad_starts(view: View, unguarded: Collection[tuple[int, int]]) -> list[Finding]:
    """A warning for each robot that starts outside the safe set, in collision, or too near.

    `unguarded` lists the (robot, object) index pairs that are too near for the safety guarantee.
    """
    cure = (
        "so the guarantee is void until it is clear. ecbf.robotarium.random_poses draws safe starts"
    )
    overlaps = view._replace(
        contacts={key: gap for key, gap in view.contacts.items() if gap < 0 or key in unguarded}
    )
    return [
        Finding(i, f"starts {how}, {cure}")
        for i, how in contact_reasons(overlaps, overlaps).items()
    ]


def is_held(robot: Unicycle, nominal: Command, sent: Command) -> bool:
    """Whether a robot is sent almost none of its nominal command."""
    speed = robot.wheel_speed(sent)
    return speed < _HELD * robot.max_speed and speed < _HELD * robot.wheel_speed(nominal)
