"""Invented ships, each sailed by the controller and by a start table that sees the same telemetry."""
