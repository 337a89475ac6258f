"""The ship as arrays, its state at an instant, and the limits and prices that follow."""
