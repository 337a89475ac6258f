"""Measures whether this computer can hold the period for a ship."""
