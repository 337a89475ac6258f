"""What the bus has said, checked and put in order."""
