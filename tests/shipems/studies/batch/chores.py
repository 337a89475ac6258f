"""A task for real workers to import, and workers that need no process."""

import os
from concurrent.futures import Future

import structlog

from shipems.studies.batch.tasks import attempt
from shipems.studies.batch.workers import Workers
from shipems_protocol.errors import InputError


def square(number):
    if number == "die":
        os._exit(1)
    if number == "bad":
        raise InputError("no such number")
    return {"square": number * number}


class Here(Workers):
    """Runs each task at once, and lists them."""

    def __init__(self, *_, **__):
        super().__init__()
        self.ran = []

    def close(self):
        pass

    def _room(self):
        return 3

    def _submit(self, task):
        self.ran.append(task.name)
        future, logging = Future(), structlog.get_config()
        future.set_result(attempt(task))
        structlog.configure(**logging)
        return future

    def _take(self, future):
        return future.result()
