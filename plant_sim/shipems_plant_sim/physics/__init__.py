"""How the plant moves from one period to the next."""
