"""A Ciw M/M/2 queue, run in rounds until its mean wait and queue length are known to ±10%.

``get_all_records()`` is no way to feed a session: it starts from the beginning at each call, and
goes customer by customer, not by time. Each round here reads only what is new.
"""

import ciw

from skart_stream import SessionGroup, SkartSession, TimeWeighted

SERVERS, ARRIVAL_RATE, SERVICE_RATE = 2, 0.5, 0.5
LOAD = ARRIVAL_RATE / (SERVERS * SERVICE_RATE)
MEAN_QUEUE = 2 * LOAD**3 / (1 - LOAD**2)  # For two servers.
TRUE_MEANS = {"wait": MEAN_QUEUE / ARRIVAL_RATE, "queue": MEAN_QUEUE}

ciw.seed(1)
network = ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE)],
    service_distributions=[ciw.dists.Exponential(SERVICE_RATE)],
    number_of_servers=[SERVERS],
)
simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
departed = simulation.nodes[-1].all_individuals  # Both lists only ever grow at the end.
changes = simulation.statetracker.history

wait = SkartSession(relative_precision=0.10)
queue = TimeWeighted(SkartSession(relative_precision=0.10), interval=1.0)
outputs = SessionGroup({"wait": wait, "queue": queue})

held = {}  # Waits by customer number, which counts arrivals from 1.
while not outputs.done:
    # One series asks for a time and the other for customers. A shortfall costs another round.
    customers = 0 if wait.done else wait.outcome.count
    until = max(queue.run_until, queue.time + customers / ARRIVAL_RATE)
    simulation.simulate_until_max_time(until)  # A time on the clock, not a duration.

    # Waits go in by order of arrival. A customer has no record until it leaves, so the waits of
    # those who overtook it are held back, for a later round if need be.
    for customer in departed[wait.n_observations + len(held) :]:
        held[customer.id_number] = customer.data_records[0].waiting_time
    while (number := wait.n_observations + 1) in held:
        wait.add(held.pop(number))

    for time, population in changes[queue.n_changes :]:
        queue.record(time, max(population - SERVERS, 0))
    queue.advance(until)

for name, estimate in outputs.outcome.items():
    print(f"{name}, true mean {TRUE_MEANS[name]:.2f}\n{estimate}\n")
