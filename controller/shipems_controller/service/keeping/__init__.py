"""What outlasts a restart: the state and the event log, each written by a thread of its own."""
