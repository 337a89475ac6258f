"""The controller in closed loop with ANDES, a power system simulator that was written elsewhere."""
