"""Every name, argument and flag of each release, as listed in released/. `=` marks a default."""

import inspect
import pickle
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

from ecbf import Unicycle, create_extent_barrier_certificate
from ecbf.robotarium import Faults
from shapes import Disc

RELEASES = sorted((Path(__file__).parent / "released").glob("*.txt"))


def check_call(function, listed):
    """Old calls must bind: by position, by name, and with every default left out."""
    signature, words = inspect.signature(function), [w for w in listed.split(", ") if w]
    positional = [w.rstrip("=") for w in words[: [*words, "*"].index("*")] if w[0] != "*"]
    names = [name for name in signature.parameters if name != "self"]
    assert names[: len(positional)] == positional
    own = [None] * ("self" in signature.parameters)
    signature.bind(*own, **{w.rstrip("="): None for w in words if w[0] != "*"})
    signature.bind(*own, **{w: None for w in words if w[0] != "*" and w[-1] != "="})
    signature.bind_partial(*own, *positional)
    if words and words[-1].startswith("**"):
        signature.bind_partial(anything=None)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_can_still_be_called_as_it_was(release, cli):
    for line in release.read_text().splitlines():
        if line.startswith("ecbf "):
            _, command, *flags = line.split()
            assert set(flags) <= set(cli(command, "--help")[1].replace("[", " ").split()), line
            continue
        name, called, listed = line.removesuffix(")").partition("(")
        package, member = re.fullmatch(r"(ecbf\.r\w+|\w+)\.(.*)", name).groups()
        found = pkgutil.resolve_name(f"{package}:{member}")
        found = Unicycle().wheel_rows if member == "Unicycle.wheel_rows" else found
        if called and listed != "...":
            check_call(found, listed)


def test_the_wheel_rows_are_an_attribute_and_a_method():
    for G, h in (Unicycle().wheel_rows, Unicycle().wheel_rows()):
        assert np.abs(G) == pytest.approx(np.tile([1, 1.1], (4, 1)))
        assert h.tolist() == [0.2] * 4


def test_faults_bound_a_motion_as_the_first_release_did():
    faults, robot = Faults(2, (0.003, 0.02), 1.5, 0.05), Unicycle()
    motion = faults.motion(robot, [(0.1, 0.5), (0.15, 0), (0.12, -1)], 0.15)
    assert faults.slip(robot, (0.1, 3)) == pytest.approx(0.00825)
    assert motion[1:5] == pytest.approx((0, 0.173949, 0.0113788, 0.155709), rel=1e-4)


def test_the_outcome_is_still_a_pair():
    certificate = create_extent_barrier_certificate(Disc(1), Disc(0.1))
    certificate([[0.1], [0]], np.zeros((3, 1)))
    status, reason = last = pickle.loads(pickle.dumps(certificate.last))
    assert (status, reason, last.author) == (["nominal"], [""], ["method"])
