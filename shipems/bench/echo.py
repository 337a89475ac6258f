"""The yardstick: a process that decodes every message on the bus, and answers without deciding anything.

It says again the last `command` that it was sent, so its answers are as large as the controller's.
"""

import sys
from itertools import count

import msgpack
import zmq


def serve(telemetry: str, commands: str, last_topic: bytes) -> None:
    """Answers each message of `last_topic`, which ends a step's telemetry."""
    context = zmq.Context()
    inbox, outbox = context.socket(zmq.SUB), context.socket(zmq.PUB)
    inbox.subscribe(b"")
    inbox.bind(telemetry)
    outbox.bind(commands)
    command, more = None, int(zmq.SNDMORE)
    for seq in count():
        topic, body = inbox.recv(), msgpack.unpackb(inbox.recv())
        if topic == b"command":
            command = body
        elif topic == last_topic and command:
            payload = msgpack.packb(command | {"seq": seq, "time_s": body["time_s"]})
            outbox.send(b"command", more)
            outbox.send(payload)


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2], sys.argv[3].encode())
