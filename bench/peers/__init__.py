"""What a user would otherwise write. Each module has `solver(problem, presolve)`."""

PEERS = ("cvxpy", "scipy", "scip", "linopy")
