"""The daemon: sockets, deadlines, signals and the solver's process."""
