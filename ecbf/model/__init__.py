"""The robot, its body, its fault bounds and its surroundings. The gate trusts these models."""
