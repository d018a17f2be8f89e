"""One SimPy queue to ±2%, with and without a correction for the luck of its random draws."""

import random
import time

import simpy

from skart_stream import ControlledSession, SkartSession
from skart_stream.simpy import when_done


def run(session, seed=1):
    env = simpy.Environment()
    server = simpy.Resource(env)
    arrivals, service = random.Random(2 * seed), random.Random(2 * seed + 1)
    if isinstance(session, ControlledSession):  # These are the three lines that differ.
        session.state = lambda: len(server.queue) + server.count
        arrivals = session.stream("arrivals", arrivals)
        service = session.stream("service", service)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            session.add(env.now - arrived)
            yield env.timeout(service.expovariate(1.0))

    def door():
        while True:
            yield env.timeout(arrivals.expovariate(0.8))
            env.process(customer())

    env.process(door())
    env.run(until=when_done(env, session))
    return session.outcome


if __name__ == "__main__":
    for kind in ControlledSession, SkartSession:
        began = time.process_time()
        print(run(kind(relative_precision=0.02)))  # The true mean wait is 4.
        print(f"{kind.__name__} took {time.process_time() - began:.1f} seconds.")
