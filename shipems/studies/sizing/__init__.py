"""Which battery, what it saves, and when it pays back."""
