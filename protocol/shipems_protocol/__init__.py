"""What crosses a process boundary: files, messages, the bus, keys, recordings and wire formats."""
