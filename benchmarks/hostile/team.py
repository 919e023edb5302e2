"""For sweeps: three robots in a random room with thin obstacles. The seed picks the scene."""

import numpy as np

from ecbf.suite.rooms import scene

experiment = scene(np.random.randint(2**31), robots=3, spare=0.02)
