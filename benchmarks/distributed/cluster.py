"""The cluster of the benchmarks, and what a fit on it costs."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Any

import psutil
from distributed import Client, LocalCluster

WORKERS = 2


@contextmanager
def local_cluster(memory_limit: str = "auto") -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": memory_limit}
    with (
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(_import_ahead)
        yield client


def _import_ahead() -> None:
    import_module("pdsolvers.distributed.training")
    import_module("pdsolvers.distributed.newton")


@dataclass(frozen=True)
class Cost:
    seconds: float
    rounds: int
    traffic: int  # all bytes on the loopback interface, Dask's own messages included

    def __str__(self) -> str:
        per_round = f", {self.rounds} rounds of {self.traffic / (self.rounds or 1) / 1e3:.0f} kB"
        return f"{self.seconds:.2f} s{per_round * bool(self.rounds)}"


def measure(action: Callable[[], Any]) -> Cost:
    records: list[logging.LogRecord] = []
    handler, logger = logging.Handler(), logging.getLogger("pdsolvers.distributed")
    handler.emit = records.append
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    sent, started = _loopback_bytes(), perf_counter()
    try:
        action()
    finally:
        logger.removeHandler(handler)
    return Cost(perf_counter() - started, len(records), _loopback_bytes() - sent)


def report(label: str, model: Any, X: Any, y: Any) -> Cost:
    """Print and return the cost of a fit."""
    cost = measure(lambda: model.fit(X, y))
    print(
        f"{label}: {cost}; {model.n_iter_} steps of {model.solver_}, "
        f"objective {model.objective_:.10f}, gap {model.dual_gap_:.1e}",
        flush=True,
    )
    return cost


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name in ("lo", "lo0"))
