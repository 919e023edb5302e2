"""Planning for one robot: a state-lattice search, trajectory optimisation and an exact check."""
