"""The plant's own side of control: holding a command, and doing without one."""
