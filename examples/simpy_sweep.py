"""A clinic in SimPy: how few doctors will see 90% of patients within 30 minutes?

Kill it and start it again, or add a staffing to the list: it runs only what it has not finished.
"""

import sys

import simpy

from skart_stream import QuantileSession, sweep
from skart_stream.simpy import simulator

PATIENTS_PER_HOUR, MINUTES_PER_VISIT = 10, 20  # Three doctors cannot keep up.


def clinic(rng, doctors):
    env, waits = simpy.Environment(), []
    staff = simpy.Resource(env, doctors)

    def patient(minutes):
        arrived = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(minutes)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(60 / PATIENTS_PER_HOUR))
            env.process(patient(rng.exponential(MINUTES_PER_VISIT)))

    env.process(arrivals())
    return simulator(env, waits)


def p90_wait(rng, doctors):
    session = QuantileSession(0.9, threshold=30, max_observations=10**6)
    return session.run(clinic(rng, doctors))


if __name__ == "__main__":
    checkpoint = sys.argv[1] if len(sys.argv) > 1 else "clinic.skart"
    table = sweep(p90_wait, {"doctors": [3, 4, 5, 6]}, rng=1, checkpoint=checkpoint)
    print(table)
    enough = [n for (n,), p90 in table.results.items() if p90.converged and p90.verdict == "below"]
    print(f"The cheapest staffing is {min(enough)} doctors.")
