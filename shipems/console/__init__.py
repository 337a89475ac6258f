"""The operator's console: a client of the bus that serves one live page."""
