"""An experiment as a PettingZoo parallel environment."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from ecbf.errors import ArgumentError
from ecbf.learning.episodes import Episodes
from ecbf.learning.robot_env import metadata_of
from ecbf.record.files import Record
from ecbf.robotarium import Experiment


class TeamEnv(ParallelEnv):
    """An experiment whose filtered robots are the agents "robot_0", "robot_1" and so on.

    They all terminate together, once all are at their goals. The arguments are as in `RobotEnv`.
    """

    metadata: dict[str, Any] = {"name": "ecbf", "render_modes": ["rgb_array"]}  # noqa: RUF012

    def __init__(
        self,
        experiment: Experiment,
        render_mode: str | None = None,
        observation_space: Box | None = None,
        **options: Any,
    ) -> None:
        self._episodes = episodes = Episodes(experiment, **options)
        self._random = np.random.default_rng()
        self.metadata = {**self.metadata, **metadata_of(experiment, render_mode)}
        self.render_mode = render_mode
        self.possible_agents = names = [f"robot_{i}" for i in episodes.agents.robots]
        self.agents: list[str] = []
        bounded = -episodes.bound, episodes.bound, episodes.shape
        self.observation_spaces = {name: observation_space or Box(*bounded) for name in names}
        self.action_spaces = {name: Box(-1.0, 1.0, (2,)) for name in names}

    @property
    def records(self) -> list[Record]:
        """The records of the episodes that were begun with `options={"record": folder}`."""
        return self._episodes.records

    def observation_space(self, agent: str) -> Any:
        """The bounds of an agent's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """An agent's speed and turn rate, each as a share of its greatest."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Begin an episode. `options` may have a "start", "goals", and a folder to "record" in."""
        if seed is not None:
            self._random = np.random.default_rng(seed)
        observations = self._episodes.begin(self._random, options)
        self.agents = self.possible_agents.copy()
        return self._named(observations), self._named(self._episodes.infos())

    def step(self, actions: Mapping[str, ArrayLike]) -> Any:
        """Filter all agents' actions together, and drive them."""
        if missing := [name for name in self.agents if name not in actions]:
            raise ArgumentError(f"there is no action for {', '.join(missing)}")
        observations, rewards, *ends = self._episodes.step([actions[name] for name in self.agents])
        flags = [dict.fromkeys(self.agents, end) for end in ends]
        self.agents = [] if any(ends) else self.agents
        infos = self._named(self._episodes.infos())
        return self._named(observations), self._named(rewards), *flags, infos

    def render(self) -> Any:
        """The scene as an RGB array, if that is the `render_mode`."""
        return self._episodes.render() if self.render_mode else None

    def close(self) -> None:
        """End any episode that is being recorded."""
        self._episodes.end("interrupted")

    def _named(self, values: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))
