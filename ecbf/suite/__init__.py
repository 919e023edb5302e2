"""The standard benchmark's seeded scenes. This package is not uploaded to the testbed."""
