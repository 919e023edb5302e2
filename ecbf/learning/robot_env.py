"""An experiment as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ecbf.errors import UnknownNameError
from ecbf.learning.episodes import Episodes
from ecbf.model.arguments import floats
from ecbf.record.files import Record
from ecbf.robotarium import Experiment
from shapes.arguments import Array


def metadata_of(experiment: Experiment, render_mode: str | None) -> dict[str, Any]:
    """An environment's metadata. Raises UnknownNameError for a render mode that it lacks."""
    if render_mode not in (None, "rgb_array"):
        raise UnknownNameError("render_mode", render_mode, ["rgb_array"])
    return {"render_modes": ["rgb_array"], "render_fps": round(1 / experiment.time_step)}


class RobotEnv(gymnasium.Env[Array, Array]):
    """An experiment in which a policy takes the controller's place.

    One policy drives all filtered robots: their observations and actions are joined end to end, and
    their rewards and costs added. `options` are those of `Episodes`. An `observation_space` is only
    needed to bound an observation of your own.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self,
        experiment: Experiment,
        render_mode: str | None = None,
        observation_space: Box | None = None,
        **options: Any,
    ) -> None:
        self._episodes = episodes = Episodes(experiment, **options)
        self._count = count = len(episodes.agents.robots)
        self.metadata = metadata_of(experiment, render_mode)
        self.render_mode = render_mode
        shape = (count * episodes.shape[0], *episodes.shape[1:])
        self.observation_space = observation_space or Box(-episodes.bound, episodes.bound, shape)
        self.action_space = Box(-1.0, 1.0, (2 * count,))

    @property
    def records(self) -> list[Record]:
        """The records of the episodes that were begun with `options={"record": folder}`."""
        return self._episodes.records

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode. `options` may have a "start", "goals", and a folder to "record" in."""
        super().reset(seed=seed)
        return np.concatenate(self._episodes.begin(self.np_random, options)), self._info()

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Filter the action and drive it. The episode terminates at the goal."""
        actions = floats("the action", action, 2 * self._count).reshape(-1, 2)
        observations, rewards, arrived, late = self._episodes.step(list(actions))
        return np.concatenate(observations), sum(rewards), arrived, late, self._info()

    def render(self) -> Any:
        """The scene as an RGB array, if that is the `render_mode`."""
        return self._episodes.render() if self.render_mode else None

    def close(self) -> None:
        """End any episode that is being recorded."""
        self._episodes.end("interrupted")

    def _info(self) -> dict[str, Any]:
        first, *others = infos = self._episodes.infos()
        if not others:
            return first
        joined = {key: np.transpose([info[key] for info in infos]) for key in ("pose", "sent")}
        return {**joined, "cost": sum(info["cost"] for info in infos)}
