"""From a snapshot to a command: the proposals in their order, each through the guard."""
