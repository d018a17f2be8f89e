"""Three outputs of one SimPy queue, with intervals that hold together 90% of the time."""

import random

import simpy

from skart_stream import SessionGroup, SkartSession, TimeWeighted
from skart_stream.simpy import track, when_done

LOAD = 0.5
TRUE_MEANS = {"wait": LOAD / (1 - LOAD), "queue": LOAD**2 / (1 - LOAD), "busy": LOAD}

rng = random.Random(1)
env = simpy.Environment()
server = simpy.Resource(env)
outputs = SessionGroup(
    {
        "wait": SkartSession(relative_precision=0.10),
        "queue": TimeWeighted(SkartSession(relative_precision=0.10), interval=1.0),
        "busy": TimeWeighted(SkartSession(absolute_precision=0.02), interval=1.0),
    },
    simultaneous_level=0.90,
)


def customer():
    arrived = env.now
    with server.request() as turn:
        yield turn
        outputs["wait"].add(env.now - arrived)
        yield env.timeout(rng.expovariate(1.0))


def arrivals():
    while True:
        yield env.timeout(rng.expovariate(LOAD))
        env.process(customer())


env.process(arrivals())
track(env, outputs["queue"], lambda: len(server.queue))
track(env, outputs["busy"], lambda: server.count)
for name, estimate in env.run(until=when_done(env, outputs)).items():
    print(f"{name}, true mean {TRUE_MEANS[name]:.2f}\n{estimate}\n")
