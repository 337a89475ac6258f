"""Ships, missions and runs as values."""
