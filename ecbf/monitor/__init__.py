"""Runtime monitoring: pose prediction, fault detection, and the reasons for interventions."""
