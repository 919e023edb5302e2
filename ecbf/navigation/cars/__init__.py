"""Planning for robots with a turning radius: shortest curves, and a hybrid A* search."""
