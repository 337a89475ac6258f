"""Devices, their state, their meters and the network between them."""
