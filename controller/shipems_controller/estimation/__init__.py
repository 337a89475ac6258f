"""From messages to a snapshot of the plant as it really is."""
