"""What the workers are given to do. They import it, so it is apart from the tests."""

import os

from shipems_protocol.errors import InputError


def square(number):
    if number == "die":
        os._exit(1)
    if number == "bad":
        raise InputError("no such number")
    return {"square": number * number}
