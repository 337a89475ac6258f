"""What is controlled. It shares no equation with the controller, so each checks the other."""
