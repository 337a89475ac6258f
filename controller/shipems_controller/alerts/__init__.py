"""What the watch is told: alerts, and the log of events."""
