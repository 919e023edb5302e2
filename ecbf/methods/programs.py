"""The built-in methods: each robot's formulation poses a program, and a solver answers it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from ecbf.methods.gears import solve_in_gear
from ecbf.methods.protocol import Answers
from ecbf.methods.scene import Scene
from ecbf.methods.situation import Situation
from ecbf.model.robot import Command
from ecbf.model.walls import SAFE_SET, Reason
from ecbf.solvers.program import Answer, SolveAll, as_answer


class Unchanged:
    """The method "none", which answers with the nominal commands."""

    def answer(self, scene: Scene) -> Answers:
        return Answers(scene.request.nominals, 0.0)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        return ()


@dataclass
class PrintedProgram:
    """A program as the paper prints it: with the safe set and the wheel limits alone."""

    solve_all: SolveAll

    def answer(self, scene: Scene) -> Answers:
        began = perf_counter()
        layout, nominals, poses, *_ = scene.request
        programs, results = [], []
        for formulation, nominal, pose in zip(layout.formulations, nominals, poses, strict=True):
            robot = formulation.body.robot
            gap = layout.room.gap(formulation.body, pose, formulation.sight)
            programs.append(
                formulation.program(pose, gap, robot.target(nominal), [robot.wheel_rows])
            )
        solutions = solve_in_gear(self.solve_all, programs, scene.wheels)
        for wheels, nominal, dxi in zip(scene.wheels, nominals, solutions, strict=True):
            results.append(as_answer(wheels.robot, dxi, nominal))
        return Answers(results, perf_counter() - began)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        return ("held by ", SAFE_SET) if answers.results[robot] == sent else ()


@dataclass
class ConstrainedProgram:
    """A program with ecbf's constraints for delay, acceleration, other robots and obstacles."""

    solve_all: SolveAll
    leaves_out: Callable[[Situation], bool] | None = None
    """Tells the robots whose answer would not be used, so that their programs are not solved."""

    def answer(self, scene: Scene) -> Answers:
        situations = scene.situations
        began = perf_counter()
        return Answers(self.solved(situations, self._solve), perf_counter() - began)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        situation = scene.situations[robot]
        return ("held by ", situation.blocker()) if situation.is_hindered(sent) else ()

    def posed(self, situation: Situation) -> Any:
        """One robot's program."""
        pose, gap, target = situation.pose, situation.gap, situation.target
        program = situation.formulation.program(pose, gap, target, situation.rows)
        return situation.with_acceleration_limits(program)

    def _solve(self, asked: list[Situation]) -> list[Any]:
        programs = list(map(self.posed, asked))
        return solve_in_gear(self.solve_all, programs, [each.wheels for each in asked])

    def solved(
        self, situations: Sequence[Situation], solve: Callable[[list[Situation]], list[Any]]
    ) -> list[Answer | None]:
        """Each robot's answer. `solve` gets the robots that are not left out, in one batch."""
        asked = [s for s in situations if not (self.leaves_out and self.leaves_out(s))]
        results: list[Answer | None] = [None] * len(situations)
        for situation, dxi in zip(asked, solve(asked), strict=True):
            results[situation.index] = situation.as_answer(dxi)
        return results
