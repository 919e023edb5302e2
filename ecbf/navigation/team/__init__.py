"""Planning for teams: prioritized planning, executed through an action dependency graph."""
