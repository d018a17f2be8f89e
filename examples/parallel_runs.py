"""Eight copies of a model on all the cores, pooled into one interval."""

from skart_stream import ParallelRuns


class Queue:
    """An M/M/1 queue at 80% load. It keeps all its state, so it can move between processes."""

    def __init__(self, rng):
        self.rng, self.wait = rng, 0.0

    def __call__(self, n):
        changes = self.rng.exponential(1.0, n) - self.rng.exponential(1 / 0.8, n)
        waits = []
        for change in changes.tolist():
            waits.append(self.wait)
            self.wait = max(self.wait + change, 0.0)
        return waits


if __name__ == "__main__":
    runs = ParallelRuns(Queue, copies=8, rng=1, relative_precision=0.02)
    print(runs.run())  # On a Dask cluster: runs.run(client.get_executor()).
    print("true mean 4.00")
