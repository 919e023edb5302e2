"""Parameter sweeps over methods, settings, faults and seeds. Not uploaded to the testbed."""
