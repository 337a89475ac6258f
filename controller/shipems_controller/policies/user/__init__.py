"""A user's own policy: what it sees, how it is loaded, and how its answer is made sound."""
