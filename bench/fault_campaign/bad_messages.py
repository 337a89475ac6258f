"""Messages that a controller must drop. None is a plausible lie, which no controller could tell."""

import math

import msgpack


def bad_message(random, ship, time_s, earlier):
    """The frames of one. `earlier` is a message that the plant really sent, a few periods ago."""
    generator, load = ship["generator"][0]["id"], ship["load"][0]["id"]
    envelope = {"v": 1, "source": "faulty peer", "seq": int(random.integers(2**31)), "time_s": time_s}

    def packed(topic, **fields):
        return [topic.encode(), msgpack.packb(envelope | fields)]

    def of_generator(report, **fields):
        return packed("telemetry.generator", devices={generator: report}, **fields)

    tripped = {"mw": 0.0, "online": False}
    choices = [
        [random.bytes(8), random.bytes(200)],
        [b"telemetry.load", random.bytes(40)],
        [b"telemetry.load"],
        [earlier[0], earlier[1][: random.integers(len(earlier[1]))]],
        earlier,
        of_generator({"mw": math.nan, "online": True}),
        of_generator({"mw": 1e9, "online": True}),
        of_generator({"mw": "1", "online": "no"}),
        of_generator({"mw": math.inf, "online": True}, time_s=time_s + 1e6),
        of_generator(tripped, v=99),
        of_generator(tripped, time_s=math.nan),
        packed("telemetry.generator", devices={"stranger": tripped}),
        packed("telemetry.load", devices={load: {"mw": 1e12}}),
        packed("telemetry.storage", devices=[1, 2]),
        packed("forecast", period_s=0, loads={load: [1.0]}),
        packed("forecast", period_s=1.0, loads={load: [math.nan, "x"]}),
        packed("mode", mode=["no", "such"]),
        packed("applied", controller=7, generators=[], loads={load: math.nan}),
        packed("memory", data=random.bytes(50)),
        packed("alarms", texts=3),
        packed("order", device=generator, order="explode"),
        packed("order", device=[load], order=None, request=7),
        packed("acknowledge", id={"no": "such"}),
        of_generator({"mw": 0.0, "online": True, "hz": math.nan, "isochronous": "yes"}),
    ]
    return choices[random.integers(len(choices))]
