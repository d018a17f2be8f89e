"""Sessions as coroutines: one loop takes turns among three models, and gives each what it asks."""

from collections import deque

from skart_stream import SkartSession, processes


def study(name, model):
    """Yields ``NeedMore``, is sent observations, and reports when it has its estimate."""
    estimate = yield from SkartSession(relative_precision=0.05).coroutine()
    print(f"{name}, true mean {model.mean:.2f}\n{estimate}\n")


waiting = deque()
for seed, name in enumerate(["mm1_wait_90", "mm1_wait_50", "tandem_wait_80"]):
    model = processes.create(name, rng=seed)
    steps = study(name, model)
    waiting.append((model, steps, next(steps)))

while waiting:
    model, steps, request = waiting.popleft()
    try:
        waiting.append((model, steps, steps.send(model(request.count))))
    except StopIteration:
        continue
