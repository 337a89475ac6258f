"""A schedule for two hours. `unit_commitment` keeps one in force; making it is pure, so it can wait."""
