"""The filter goes on sending the commands that are pinned for it."""

import numpy as np
import pytest

from tests.filter import runs


@pytest.mark.parametrize("name", runs.RUNS)
def test_the_pinned_commands_are_sent(name):
    with np.load(runs.STORED) as stored:
        assert runs.sent(name)[0] == pytest.approx(stored[name], abs=1e-4)
