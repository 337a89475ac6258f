"""From the ship at one instant to a schedule for two hours. It is all pure, so it can be done later."""
