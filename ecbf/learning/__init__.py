"""Experiments as environments for reinforcement learning, and a trained policy as a controller.

Only `RobotEnv` and `TeamEnv` need the extra `learning`. The rest travels to the testbed.
"""

import importlib
from typing import Any

from ecbf.learning.policy import as_controller, observe

__all__ = ["as_controller", "observe"]

_ENVIRONMENTS = {"RobotEnv": "robot_env", "TeamEnv": "team_env"}


def __getattr__(name: str) -> Any:
    if name not in _ENVIRONMENTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_ENVIRONMENTS[name]}"), name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'{name} needs {error.name}, of the extra "learning": pip install "ecbf[learning]"',
            name=error.name,
        ) from None
