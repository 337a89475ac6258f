"""The plant as a process: its pace, and its ways to a controller."""
