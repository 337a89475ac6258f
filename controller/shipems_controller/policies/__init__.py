"""The ways to get from a snapshot to a plan."""
