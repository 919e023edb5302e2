"""A certificate's settings, which are checked once and then frozen."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

from ecbf.errors import AssumptionWarning
from ecbf.methods.catalogue import SETTINGS, WHOLE_BODY_METHODS, Choice, choose, method_name
from ecbf.methods.signature import UserMethod
from ecbf.model import team
from ecbf.model.arguments import flag, whole
from ecbf.model.faults import Uncertainty
from ecbf.model.outcome import ASSISTED, BARE, GATE_ALONE
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM
from ecbf.model.team import Robots

# The most boundary samples for one body. Time and memory grow with their number.
MOST_SAMPLES = 100_000
_NO_TRACK_WIDTH = (
    "{} is set, but the robot has no track_width, so its wheels are taken to be {:.3g} m "
    "apart. For any other robot the guarantee is void: give Unicycle.with_limits a track_width"
)


@dataclass(frozen=True)
class Settings:
    """The arguments of `create_extent_barrier_certificate`, other than the shapes."""

    method: str | UserMethod = "sampled"
    samples: int = 200
    solver: str = "cvxopt"
    faults: Uncertainty = field(default_factory=Uncertainty)
    robot: Robots = ROBOTARIUM
    unwedge: bool | None = None
    give_way: bool = True
    bare: bool = False
    assist: bool | None = None
    unfiltered: Sequence[int] = ()
    gains: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        by_default = self.method in WHOLE_BODY_METHODS
        checked = {
            "robot": team.checked(self.robot),
            "samples": whole("samples", self.samples, 2, MOST_SAMPLES),
            "unwedge": by_default if self.unwedge is None else flag("unwedge", self.unwedge),
            "give_way": flag("give_way", self.give_way),
            "bare": flag("bare", self.bare),
            "assist": None if self.assist is None else flag("assist", self.assist),
            "unfiltered": tuple(outsider_list(self.unfiltered)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of_parameters(cls, parameters: Mapping[str, Any], **others: Any) -> "Settings":
        """The settings that a certificate's `parameters` describe, with `others` added."""
        names = [each.name for each in fields(cls) if each.name != "gains"]
        given = {name: parameters[name] for name in names if name in parameters}
        given.update(others, faults=Uncertainty.among(parameters))
        return cls(**given)

    @cached_property
    def choice(self) -> Choice:
        """The method's formulation and solver. Raises ArgumentError for an unknown gain."""
        return choose(self.method, self.solver, self.gains, self.bare)

    @property
    def kind(self) -> str:
        """Whether the method is "built in", a "barrier" or a "filter"."""
        return self.choice.signature.kind if self.choice.signature else "built in"

    @property
    def level(self) -> str:
        """The level of help. "none" is bare unless `assist=False`; a filter is never assisted."""
        if self.bare or (self.method == "none" and self.assist is not False):
            return BARE
        return GATE_ALONE if self.assist is False or self.kind == "filter" else ASSISTED

    def described(self) -> dict[str, Any]:
        """The settings as plain values, for `parameters` and the record's header."""
        described = {
            "method": method_name(self.method),
            "own_barrier": callable(self.method),
            "kind": self.kind,
            "level": self.level,
            "bare": self.bare,
            "assist": None if self.assist is None else self.level == ASSISTED,
            "unfiltered": list(self.unfiltered),
            "samples": self.samples,
            "solver": self.solver,
            **asdict(self.faults),
            "unwedge": self.unwedge,
            "give_way": self.give_way,
        }
        if remarks := self._remarks():
            described["remarks"] = remarks
        if self.choice.signature:
            own = self._own_settings().items()
            described["settings"] = {k: v if _is_plain(v) else f"{v!r:.200}" for k, v in own}
        return described

    def warn_of_surprises(self, defaults: Mapping[str, inspect.Parameter]) -> None:
        """Warn where something other than what was given will run. `defaults` are ecbf's own."""
        if self.assist and self.level == GATE_ALONE:
            text = f"{method_name(self.method)} is a whole filter, so it runs with the gate alone"
            warnings.warn(f"{text}, although assist=True", stacklevel=3)
        if self.choice.signature and self.choice.signature.doubt:
            warnings.warn(self.choice.signature.doubt, stacklevel=3)
        for remark in self._remarks():
            warnings.warn(remark, AssumptionWarning, stacklevel=3)
        ours = self.described()
        for name, value in self._own_settings().items():
            shared = name in SETTINGS and _is_plain(value)
            if shared and ours[name] not in (defaults[name].default, value, []):
                warnings.warn(
                    f"{name}={ours[name]} is a setting of ecbf, so your method's own {name} "
                    f"stays {value!r:.60}. To set that too, give it another name",
                    stacklevel=3,
                )

    def _own_settings(self) -> dict[str, Any]:
        signature = self.choice.signature
        return signature.settings.defaults | dict(self.gains) if signature else {}

    def _remarks(self) -> list[str]:
        guessed = [r for r in team.each_of(self.robot) if r.apart and r.track_width is None]
        for name in ("wheel_error", "dead_band"):
            if guessed and getattr(self.faults, name) and self.level != BARE:
                return [_NO_TRACK_WIDTH.format(name, 2 * guessed[0].half_base)]
        return []


def _is_plain(value: object) -> bool:
    return isinstance(value, bool | int | float | str | None)
