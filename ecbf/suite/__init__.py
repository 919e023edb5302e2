"""The standard benchmark's seeded scenes. None of this goes to the testbed."""
