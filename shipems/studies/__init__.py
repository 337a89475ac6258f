"""Questions asked of a ship by running it: checks, comparisons and tuning."""
