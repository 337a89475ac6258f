"""What each generator and storage unit really does, and what it can."""
