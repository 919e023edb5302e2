"""Many runs and their statistics. None of this goes to the testbed."""
