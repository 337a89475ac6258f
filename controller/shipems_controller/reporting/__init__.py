"""What the controller tells people: status, alarms and reasons."""
