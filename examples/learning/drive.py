"""The trained policy as an experiment, for `ecbf run` and `ecbf bundle`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from task import act, task

from ecbf.learning import as_controller
from ecbf.robotarium import run_as_script

policy = partial(act, np.load(Path(__file__).with_name("weights.npy")))
experiment = replace(task, controller=as_controller(policy, task), seconds=15)

if __name__ == "__main__":
    run_as_script(experiment)
