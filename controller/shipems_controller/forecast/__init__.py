"""What is believed of the future, and so what stored energy is worth."""
