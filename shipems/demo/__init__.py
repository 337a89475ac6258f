"""`shipems demo`: the whole system as separate processes, with a view of it in the terminal."""
