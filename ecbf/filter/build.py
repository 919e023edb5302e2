"""Turns settings into the filter's parts. Nothing else in the filter knows the level of help.

    level         method                      proposer               gate
    bare          as printed                  the answer             none
    gate alone    with its own constraints    the answer, slower     yes
    assisted      with ours too               our manoeuvres         yes

To run a part of your own, override the method of `Builder` that makes it.
"""

from ecbf.assist.assistant import Assistant, is_taken_over
from ecbf.assist.search import RolloutSearch
from ecbf.filter.cache import Cache
from ecbf.filter.observer import Observer, PredictingObserver
from ecbf.filter.settings import Settings
from ecbf.filter.step import Filter
from ecbf.filter.ungated import NoGate
from ecbf.gate.admission import Gate
from ecbf.gate.crossings import Crossings
from ecbf.gate.motion import MotionModel
from ecbf.methods.formulation import Formulation
from ecbf.methods.layout import Layout
from ecbf.methods.own import OwnMethod
from ecbf.methods.programs import ConstrainedProgram, PrintedProgram, Unchanged
from ecbf.methods.proposer import AnswerThenSlower, Proposer
from ecbf.methods.protocol import Method
from ecbf.methods.users import Barrier, ConstrainedBarrier, WholeFilter
from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.changing import Shapes
from ecbf.model.faults import Uncertainty
from ecbf.model.lag import LaggingWheels
from ecbf.model.outcome import ASSISTED, BARE
from ecbf.model.outsiders import guarded, outsider_list
from ecbf.model.robot import Unicycle
from ecbf.model.room import Room
from ecbf.model.surroundings import Sight, Surroundings
from ecbf.model.team import each_of
from ecbf.model.wheels import BrakingWheels, Wheels
from shapes import Shape


class Builder:
    """Makes the parts of each run, and keeps what it has derived from shapes for the next."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.solve_all = settings.choice.solve_all
        self.faults = Uncertainty() if settings.bare else settings.faults
        self._bare = settings.level == BARE
        self._assisted = settings.level == ASSISTED
        self.formulation = Cache(self._formulation)
        """The formulation for a safe set, an extent and a robot, or else ArgumentError."""
        self.layout = Cache(self._layout)
        """The layout for some `Shapes` and a number of robots."""
        self._body = Cache(Body.sampled)
        self._room = Cache(Room)
        self._search = Cache(RolloutSearch)

    def filter(self, count: int, own: OwnMethod | None) -> Filter:
        """A new filter for `count` robots at rest. `own` is this run's result of `own_method`."""
        return Filter(self.observer(count), self.method(own), self.proposer(), self.gate(count))

    def own_method(self) -> OwnMethod | None:
        """The user's barrier or filter, made anew for a run. None for a built-in program."""
        signature = self.settings.choice.signature
        return OwnMethod(signature, self.settings.gains) if signature else None

    def observer(self, count: int) -> Observer:
        if self._bare:
            return Observer()
        return PredictingObserver(
            self._filtered(count), self.faults, count, heeds_routes=self._assisted
        )

    def method(self, own: OwnMethod | None) -> Method:
        ours = ConstrainedProgram(self.solve_all, is_taken_over if self._assisted else None)
        if own and own.is_filter:
            return WholeFilter(own)
        if own:
            return ConstrainedBarrier(own, ours) if self._assisted else Barrier(own, self.solve_all)
        if self.settings.method == "none":
            return Unchanged()
        return PrintedProgram(self.solve_all) if self._bare else ours

    def proposer(self) -> Proposer:
        if self._assisted:
            return Assistant(self._search, bool(self.settings.unwedge), self.settings.give_way)
        return AnswerThenSlower()

    def gate(self, count: int) -> Gate:
        kind = NoGate if self._bare else Gate
        models = map(Cache(self.motion_model), self._filtered(count))
        return kind(list(models), Crossings(steered=self._assisted))

    def motion_model(self, robot: Unicycle) -> MotionModel:
        """The gate's model of one robot at rest."""
        kind = BrakingWheels if is_acceleration_limited(robot) else Wheels
        prompt = kind.at_rest(robot, self.faults)
        sluggish = self.faults.wheel_lag or self.faults.dead_band
        return LaggingWheels.at_rest(prompt) if sluggish else prompt

    def formulations(self, shapes: Shapes, count: int | None = None) -> list[Formulation]:
        """Each robot's formulation. Without a count, one for all if neither is given as a list."""
        robot = self.settings.robot
        extents = shapes.extents(count or len(each_of(robot)))
        pairs = zip(extents, each_of(robot, len(extents)), strict=True)
        return [self.formulation(shapes.safe_set, *pair) for pair in pairs]

    def _filtered(self, count: int) -> list[Unicycle]:
        settings = self.settings
        team = each_of(settings.robot, count + len(settings.unfiltered))
        return [robot for i, robot in enumerate(team) if i not in settings.unfiltered]

    def _formulation(self, safe_set: Shape, extent: Shape, robot: Unicycle) -> Formulation:
        settings = self.settings
        body = self._body(extent, settings.samples, robot, self.faults)
        gains = {} if settings.choice.signature else settings.gains
        return settings.choice.kind(safe_set, body, **gains)

    def _layout(self, shapes: Shapes, robots: int) -> Layout:
        everyone = self.formulations(shapes, robots)
        unfiltered = outsider_list(self.settings.unfiltered, robots)
        ours = [each for i, each in enumerate(everyone) if i not in unfiltered]
        room = self._room(shapes.safe_set)

        true = Surroundings(room, [each.true_body for each in ours])
        bodies = [each.body for each in ours]
        assumed = true if bodies == true.bodies else Surroundings(room, bodies)
        sight = Sight([each.sight for each in ours], [body.sight(body.rate) for body in bodies])
        # An assisted baseline is guarded as the point or the disc that it takes itself for.
        kept_off = [each.body if self._assisted else each.true_body for each in everyone]
        others = [body.shape for i, body in enumerate(kept_off) if i not in unfiltered]
        for body in bodies if self._assisted else ():
            self._search(body)  # now, and not in a control step
        return Layout(
            room,
            formulations=ours,
            assumed=assumed.seeing(sight),
            guarded=assumed if self._assisted else true,
            true=true,
            bodies=[each.true_body for each in everyone],
            outsiders={i: guarded(kept_off[i], others) for i in unfiltered},
        )
