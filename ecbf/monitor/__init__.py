"""Runtime monitoring: predicting poses and rollouts, and detecting faults."""
