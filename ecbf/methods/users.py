"""A user's barrier or whole filter as a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

from ecbf.errors import SolverError
from ecbf.methods.gears import solve_in_gear
from ecbf.methods.own import OwnMethod
from ecbf.methods.programs import ConstrainedProgram
from ecbf.methods.protocol import Answers
from ecbf.methods.scene import Scene
from ecbf.methods.situation import Situation
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.constraints import stack
from ecbf.model.robot import Command
from ecbf.model.walls import Reason
from ecbf.solvers.program import Program, SolveAll, as_answer
from shapes.arguments import Array


@dataclass
class WholeFilter:
    """A function from the team's nominal commands to its commands."""

    own: OwnMethod

    def answer(self, scene: Scene) -> Answers:
        world = scene.world
        began = perf_counter()
        return Answers(self.own.answers(world), perf_counter() - began)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        return (f"held by {self.own.name}",) if answers.results[robot] == sent else ()


@dataclass
class Barrier:
    """The CBF-QP of a user's constraints and the robot's input limits."""

    own: OwnMethod
    solve_all: SolveAll

    def answer(self, scene: Scene) -> Answers:
        began = perf_counter()
        nominals = scene.request.nominals
        barriers = _barriers(self.own, scene)
        programs = [
            Program(barrier.robot.target(nominal), barrier.with_limits, barrier.robot.max_speed)
            for barrier, nominal in zip(barriers, nominals, strict=True)
        ]
        solutions = _softly(self.solve_all, programs, barriers)
        results = [
            barrier.nearest(u, soft=True)
            if isinstance(dxi, SolverError)
            else as_answer(barrier.robot, dxi, u)
            for barrier, u, dxi in zip(barriers, nominals, solutions, strict=True)
        ]
        return Answers(results, perf_counter() - began, barriers)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        return (f"held by {self.own.name}",) if answers.barriers[robot].bind(sent) else ()


@dataclass
class ConstrainedBarrier:
    """The CBF-QP of a user's constraints and ecbf's. Where they conflict, ecbf's are dropped."""

    own: OwnMethod
    ours: ConstrainedProgram

    def answer(self, scene: Scene) -> Answers:
        situations = scene.situations
        began = perf_counter()
        barriers = _barriers(self.own, scene)

        def posed(situation: Situation) -> Program:
            # The user's rows are added last, because ours are relaxed for braking.
            program: Program = self.ours.posed(situation)
            return program._replace(rows=stack([barriers[situation.index].rows, program.rows]))

        def solve(asked: Sequence[Situation]) -> list[Array | SolverError]:
            theirs = [barriers[each.index] for each in asked]
            return _softly(self.ours.solve_all, list(map(posed, asked)), theirs)

        joint = self.ours.solved(situations, solve)
        results = [
            answer
            if isinstance(answer, tuple)
            else barrier.nearest(each.nominal, each.rows, soft=True)
            for answer, barrier, each in zip(joint, barriers, situations, strict=True)
        ]
        return Answers(results, perf_counter() - began, barriers, joint)

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        reason = self.ours.held_by(scene, answers, robot, sent)
        theirs = reason and answers.barriers[robot].bind(sent)
        return (f"held by {self.own.name}",) if theirs else reason


def _barriers(own: OwnMethod, scene: Scene) -> list[UserConstraints]:
    given = zip(own.constraints(scene.world), scene.wheels, strict=True)
    return [UserConstraints(rows, own.name, wheels.robot, wheels.last) for rows, wheels in given]


def _softly(
    solve_all: SolveAll, programs: list[Program], barriers: list[UserConstraints]
) -> list[Array | SolverError]:
    solutions = solve_in_gear(solve_all, programs, barriers)
    return [
        barrier.softened(program, dxi)
        for program, barrier, dxi in zip(programs, barriers, solutions, strict=True)
    ]
