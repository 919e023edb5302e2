"""Parts of the tests' own, and the way to hand them to a certificate."""

from ecbf import ExtentBarrierCertificate
from ecbf.filter.build import Builder
from ecbf.filter.ungated import NoGate
from ecbf.gate.crossings import Crossings
from ecbf.gate.proposal import Proposal
from ecbf.methods.proposer import Proposals


def with_parts(certificate, solve_all=None, **makers):
    """A new certificate like this one, whose builder has these methods in place of its own."""
    builder = type("WithParts", (Builder,), makers)(certificate._builder.settings)
    builder.solve_all = solve_all or builder.solve_all
    return ExtentBarrierCertificate.built_by(builder, certificate.shapes)


def no_gate(builder, count):
    return NoGate([builder.motion_model(builder.settings.robot)] * count, Crossings())


def proposing(commands):
    """The maker of a proposer that offers `commands(nominal)`, whatever the method answers."""

    class Proposer:
        def propose(self, scene, answers):
            queues = [
                (Proposal(each, "nominal", "method", fleeing=True) for each in commands(nominal))
                for nominal in scene.request.nominals
            ]
            return Proposals(queues, {})

    return lambda builder: Proposer()
