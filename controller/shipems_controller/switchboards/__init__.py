"""Works the operated lines and the second feeds."""
