"""A real-time energy manager for ships."""
