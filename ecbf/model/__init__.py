"""The robot, its body, its faults and what surrounds it. The gate trusts what is measured here."""
