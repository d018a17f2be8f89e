"""A salabim M/M/1 queue, run in rounds until its mean wait and queue length are known to ±10%."""

import salabim as sim

from skart_stream import SessionGroup, SkartSession, TimeWeighted

LOAD = 0.5
TRUE_MEANS = {"wait": LOAD / (1 - LOAD), "queue": LOAD**2 / (1 - LOAD)}

env = sim.Environment(random_seed=1, yieldless=False)  # Processes that yield need no greenlet.
service_time = sim.Exponential(1.0)
server = sim.Resource()
server.monitor(False)  # Monitors keep every value. Only one is needed, and each round empties it.
length = server.requesters().length
length.reset(monitor=True)

wait = SkartSession(relative_precision=0.10)
queue = TimeWeighted(SkartSession(relative_precision=0.10), interval=1.0)
outputs = SessionGroup({"wait": wait, "queue": queue})


class Customer(sim.Component):
    def process(self):
        arrived = env.now()
        yield self.request(server)
        wait.add(env.now() - arrived)
        yield self.hold(service_time())
        self.release(server)


sim.ComponentGenerator(Customer, iat=sim.Exponential(rate=LOAD))
while not outputs.done:
    # One series asks for a time and the other for customers. A shortfall costs another round.
    customers = 0 if wait.done else wait.outcome.count
    env.run(till=max(queue.run_until, env.now() + customers / LOAD))
    queue.feed(*length.tx())  # It ends with the present time, so the last stretch counts too.
    length.reset()

for name, estimate in outputs.outcome.items():
    print(f"{name}, true mean {TRUE_MEANS[name]:.2f}\n{estimate}\n")
