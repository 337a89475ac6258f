"""The error for anything a user can put right."""


class InputError(ValueError):
    """A bad file or option. The text says where, what, and what to do; the command line exits 2."""
