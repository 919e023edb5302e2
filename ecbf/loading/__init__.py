"""Loading and running users' files: experiments, rps scripts, barriers and Nav2 parameters."""
