"""A paragraph that says all that ran, for the methods section of a paper."""

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.outcome import ASSISTED, BARE
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.record import authorship
from ecbf.record.files import Record

_PROGRAMS = {
    "sampled": "the sampled extent-compatible CBF-QP (Srinivasan et al., 2021, Theorem 3)",
    "sos": "the sum-of-squares extent-compatible CBF (Srinivasan et al., 2021, Theorem 2)",
    "tight": "a CBF-QP on the signed distances of samples of the body's outline",
    "point": "a CBF-QP for one point of the robot",
    "shrunk": "a CBF-QP for one point of the robot, in a shrunken safe set",
    "rps": "the Robotarium's barrier certificate",
    "none": "no method",
}
_AUTHORS = {
    "method": "the method",
    "route": "the navigator, without the method,",
    "lookahead": "a sampling-based MPC that frees held robots",
    "leave": "a rule that leads away from a wall",
    "tight": "a CBF-QP on signed distances that stands in for the method",
    "stop": "a rule that stops a robot when it is told to",
    "watchdog": "a watchdog that slows robots whose faults exceed the bounds",
    "pace": "the shield, by slowing a command,",
    "gate": "the shield, by braking,",
}
_BOUNDS = {
    "delay": "an input delay of {} steps",
    "pose_error": "pose errors of {0[0]:g} m and {0[1]:g} rad",
    "stretch": "a sampling period of up to {:g} times the nominal one",
    "wheel_error": "wheel-speed errors of {:.1%}",
    "wheel_lag": "a wheel lag of {:g} s",
    "dead_band": "a dead band of {:g} m/s",
}


def methods_section(record: Record) -> str:
    """The method and how it was posed, the shield and its bounds, and who wrote the commands."""
    settings = record.header["filter"]
    faults = Uncertainty.among(settings)
    ideal = Uncertainty()
    bounds = [
        text.format(getattr(faults, name))
        for name, text in _BOUNDS.items()
        if getattr(faults, name) != getattr(ideal, name)
    ]
    own = f"our own {settings.get('kind', 'barrier')}, {record.method}"
    method = own if settings.get("own_barrier") else _PROGRAMS.get(record.method, record.method)
    said = [f"Commands were filtered in ecbf by {method}."]
    said += filter(None, map(_limits, range(len(record.team)), record.team))
    if settings.get("by_distance"):
        said.append("The signed distance to the safe set's boundary took the place of h.")
    if record.level == BARE:
        said.append("There was no safety shield, and so no guarantee.")
    else:
        if record.level == ASSISTED or not settings.get("own_barrier"):
            said.append("Constraints for other robots and obstacles were added where needed.")
        said.append(
            "Each command passed a safety shield with a braking backup controller, which admits it "
            "only if a bound on the motion shows that no body can leave the safe set or meet "
            f"another when it is followed by braking. The bound allowed for "
            f"{_listed(bounds) or 'no faults'}."
        )
    shares = {name: authorship.share(record, record.authors == name) for name in _AUTHORS}
    wrote = [f"{_AUTHORS[k]} wrote {v:.1%}" for k, v in shares.items() if not np.isclose(v, 0)]
    said += [f"Of the commands that were sent, {_listed(wrote)}."] * bool(wrote)
    return " ".join([*said, "Clearances were measured on the true outlines, between samples too."])


def _limits(column: int, robot: Unicycle) -> str:
    if robot == ROBOTARIUM:
        return ""
    limits = {
        "a speed of {:g} m/s": robot.max_speed,
        "a speed in reverse of {:g} m/s": robot.reverse_speed,
        "a turning radius of {:g} m": robot.turning_radius or None,
        "an acceleration of {:g} m/s²": robot.acceleration,
        "a turn acceleration of {:g} rad/s²": robot.turn_acceleration,
    }
    given = [text.format(value) for text, value in limits.items() if value is not None]
    return f"Robot {column} was limited to {_listed(given)}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
