"""Makes each step's scene: it predicts the poses, and watches for robots that misbehave."""

from collections.abc import Sequence
from typing import Any

from ecbf.methods.scene import Request, Scene
from ecbf.model.faults import Uncertainty
from ecbf.model.team import Robots, each_of
from ecbf.model.walls import Finding
from ecbf.monitor.prediction import Prediction
from ecbf.monitor.watchdog import Watchdog


class Observer:
    """The observer of a bare run, which takes the poses as they are measured."""

    def __init__(self) -> None:
        self.findings: list[Finding] = []
        """The broken assumptions that have been seen. Whoever reports them empties the list."""

    def observe(self, request: Request, wheels: Sequence[Any]) -> Scene:
        """The scene of a request. `wheels` are the gate's models of the robots' motion."""
        return Scene(request, wheels, request.poses, 0.0, {})

    def note_gap(self) -> None:
        """Forget the motion so far, because the robots have moved unobserved."""


class PredictingObserver(Observer):
    """An observer with a predictor and a watchdog.

    Args:
        heeds_routes: Whether the other parts are told that the commands are a navigator's.
    """

    def __init__(self, robot: Robots, faults: Uncertainty, count: int, heeds_routes: bool) -> None:
        super().__init__()
        self._heeds_routes = heeds_routes
        self._prediction = Prediction(each_of(robot)[0], faults)
        self._watchdog = Watchdog(robot, faults, count)

    def observe(self, request: Request, wheels: Sequence[Any]) -> Scene:
        if request.avoiding is not None and not self._heeds_routes:
            request = request._replace(avoiding=None)
        predicted = self._prediction.predict(request.poses, wheels)
        self.findings += self._watchdog.observe(
            request.poses, [w.last for w in wheels], request.lost
        )
        later = self._prediction.seconds
        return Scene(request, wheels, predicted, later, self._watchdog.caps)

    def note_gap(self) -> None:
        self._prediction.forget()
        self._watchdog.forget()
