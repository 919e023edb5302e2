"""For sweeps: one polynomial body in a random polynomial room. The seed picks the scene."""

import numpy as np

from ecbf.suite.rooms import scene

experiment = scene(np.random.randint(2**31), polynomial=True, spare=0.02)
