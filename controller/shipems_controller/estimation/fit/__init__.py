"""One weighted least-squares fit, which says what is wrong when the readings do not agree."""
