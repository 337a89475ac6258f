"""Policies compared over many missions, each policy meeting the same ones."""
