"""What each meter says, how old that is, and whether it can be believed."""
