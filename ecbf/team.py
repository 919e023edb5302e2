"""The filter of one run. One step: look, propose, admit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ecbf.bare import bare_step
from ecbf.gate.admission import Admitted, Gate, Proposal
from ecbf.methods.base import Method
from ecbf.model.braking import can_follow, is_sluggish, towards
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.model.room import Room
from ecbf.model.surroundings import Sight, Surroundings, View
from ecbf.monitor.prediction import Prediction
from ecbf.monitor.reasons import (
    EXPOSED,
    LOST,
    NOTHING_PASSED,
    bad_starts,
    contact_reasons,
    is_held,
)
from ecbf.monitor.watchdog import Finding, Watchdog
from ecbf.steering.lookahead import LookAhead
from ecbf.steering.proposers import SolveAll, proposals, solve
from ecbf.steering.search import Search
from ecbf.steering.situation import Situation, situations


class Team:
    """The robots that are filtered, and all that is remembered of them."""

    def __init__(
        self, methods: list[Method], room: Room, solve_all: SolveAll, settings: dict[str, Any]
    ) -> None:
        self.bodies = bodies = [method.body for method in methods]
        self._surroundings, self._gate = Surroundings(room, bodies), Gate(bodies)
        self._methods, self._room, self._solve_all = methods, room, solve_all
        searches = {m: Search(m.body) if m.fits else None for m in dict.fromkeys(methods)}
        unwedge, give_way = settings["unwedge"], settings["give_way"]
        self._lookahead = LookAhead([searches[m] for m in methods], unwedge, give_way)
        self._settings = settings
        self._far = Sight([m.sight for m in methods], [body.sight(body.rate) for body in bodies])
        self._near = Sight(*2 * [[body.margin for body in bodies]])
        robot, faults = bodies[0].robot, bodies[0].uncertainty
        self._prediction = Prediction(robot, faults) if faults.delay or bodies[0].blur else None
        self._watchdog, self._first = Watchdog(robot, faults, len(bodies)), True
        self._sent, self._robot = [STOP] * len(bodies), robot

    def step(
        self,
        nominals: list[Command],
        poses: list[Pose],
        obstacles: Sequence[Obstacle],
        lost: Sequence[int],
        foreseen: Sequence[bool] | None,
    ) -> tuple[list[Proposal], list[Finding]]:
        """Each robot's command with its status and reason, and what was newly found amiss.

        If the commands are a navigator's, `foreseen` says which of them allow for what moves.
        """
        if self._settings["method"] == "none":
            return self._ungated(list(map(self._limited, nominals)), lost), []
        if self._settings["bare"]:
            answers = bare_step(self._methods, self._room, self._solve_all, nominals, poses)
            return self._ungated(answers, lost), []
        in_flight = self._gate.in_flight()

        # Look. The gate goes by where the robots are measured, the proposers by where they will be.
        look = self._surroundings.look
        if self._prediction:
            later = self._prediction.predict(poses, in_flight, self._sent)
            measured = look(poses, obstacles, self._near)
            ahead = look(later, obstacles, self._far, len(in_flight[0]) * self._robot.time_step)
        else:
            ahead = measured = look(poses, obstacles, self._far)

        findings = self._watchdog.observe(poses, self._sent, lost)
        if self._first:
            findings, self._first = bad_starts(measured), False

        team = situations(
            ahead, self._room, self.bodies, nominals, foreseen, poses, in_flight, self._sent
        )
        solve(team, self._methods, self._solve_all)
        self._lookahead.watch(team)
        heard = [proposals(now, self._methods[now.index], self._lookahead) for now in team]
        heard = self._watchdog.restrain(heard)
        if is_sluggish(self._robot):
            heard = [map(partial(self._followable, i), each) for i, each in enumerate(heard)]
        admitted = self._gate.admit(measured, heard, lost)

        decisions, self._sent = self._explained(admitted, team, measured, ahead), admitted.commands
        for i in lost:
            status = "recovering" if i in admitted.exposed else LOST.status
            decisions[i] = LOST._replace(command=self._sent[i], status=status)
        return decisions, findings

    def _explained(
        self, admitted: Admitted, team: list[Situation], measured: View, ahead: View
    ) -> list[Proposal]:
        touching = contact_reasons(measured, ahead) if measured.contacts or ahead.contacts else {}
        decisions = []
        for i, proposal in enumerate(admitted.proposals):
            command, status, author, _, _ = decision = proposal or NOTHING_PASSED._replace(
                command=admitted.commands[i]
            )
            if i in touching or i in admitted.exposed:
                decision = Proposal(command, "recovering", author, touching.get(i, EXPOSED))
            elif (
                status == "filtered"
                and is_held(self._robot, team[i].nominal, command)
                and team[i].share(command) < 0.5
            ):
                decision = decision._replace(
                    reason=f"held by {ahead.solids.name(team[i].blocker())}"
                )
            decisions.append(decision)
        return decisions

    def _limited(self, nominal: Command) -> Proposal:
        if self._robot.wheel_speed(nominal) <= self._robot.max_speed:
            return Proposal(nominal, "nominal", "method")
        return Proposal(self._robot.limit(nominal), "filtered", "method")

    def _followable(self, i: int, proposal: Proposal) -> Proposal:
        """As much of a proposal as the limits on acceleration allow."""
        if can_follow(self._robot, self._sent[i], proposal.command):
            return proposal
        command = towards(self._robot, self._sent[i], proposal.command)
        status = "filtered" if proposal.status == "nominal" else proposal.status
        return proposal._replace(command=command, status=status)

    def _ungated(self, answers: list[Proposal], lost: Sequence[int]) -> list[Proposal]:
        decisions = [
            self._followable(i, LOST if i in lost else each) for i, each in enumerate(answers)
        ]
        self._sent = [decision.command for decision in decisions]
        return decisions
