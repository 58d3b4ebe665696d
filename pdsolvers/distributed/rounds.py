"""A round: run one pure function on every chunk, and add up what it returns."""

import logging
import pickle
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Any
from uuid import uuid4

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.sizeof import sizeof
from dask.task_spec import Task
from dask.utils import funcname

from pdsolvers.distributed.inlining import Graph, inlined

logger = logging.getLogger("pdsolvers.distributed")

States = list[Any]  # for each chunk an Outcome, or on a cluster the future of one

# One task, or the client, adds at most this many partial sums, which bounds its memory.
FAN_IN = 8
# A larger request goes once to each worker, not with each task, at the price of one more hop.
INLINE_BYTES = 2**16
# Dask spills at 60% of a worker's memory, and counts twice a chunk that the caller holds too.
KEPT_SHARE = 0.3


@dataclass(frozen=True)
class Outcome:
    """What a task leaves on its worker for later rounds, and what it sends back."""

    state: Any
    reply: Any

    def __sizeof__(self) -> int:
        return sizeof(self.state) + sizeof(self.reply)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays arrive wherever they lay in the message, and the kernels need them aligned.
        vars(self).update(deepcopy(state))


class Rounds:
    """The chunks of one fit. Unless they are kept, each round computes them from their source.

    A function takes a chunk and, if the round has `states`, that chunk's state. It returns a
    summand or a tuple of them, and is not called on an empty chunk.
    """

    def __init__(self, chunks: Sequence[Delayed]) -> None:
        self._source, self._chunks = inlined(chunks)
        self._get = get_scheduler() or dask.threaded.get
        owner = getattr(self._get, "__self__", None)
        self._client: Any = owner if hasattr(owner, "scheduler_info") else None
        self.kept = False
        self._groups: list[list[int]] | None = None

    def __len__(self) -> int:
        return len(self._chunks)

    def keep_if_it_fits(self, nbytes: float) -> None:
        """Hold the chunks in the cluster's memory, if there is a cluster and they fit."""
        if self._client is None or self.kept:
            return
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        if nbytes <= KEPT_SHARE * sum(worker["memory_limit"] or inf for worker in workers):
            chunks = _add_tasks(self._source, "chunk", _identity, [[b] for b in self._chunks])
            self._chunks = self._get(self._source, _keys(chunks), sync=False)
            self._source, self.kept = {}, True

    def total(self, function: Callable[..., Any], states: States | None = None) -> Any:
        """Return the sum of `function` over the chunks."""
        graph = dict(self._source)
        replies = self._map(graph, function, states)
        return self._compute(graph, [], self._partial_sums(graph, replies))[1]

    def advance(
        self, function: Callable[..., Outcome], states: States | None
    ) -> tuple[States, Any]:
        """Return the new states and the sum of the replies. Dask can recompute a lost state."""
        graph = dict(self._source)
        outcomes = self._map(graph, function, states)
        replies = _add_tasks(graph, "reply", _reply, [[outcome] for outcome in outcomes])
        return self._compute(graph, outcomes, self._partial_sums(graph, replies))

    def _map(self, graph: Graph, function: Callable[..., Any], states: States | None) -> list[Any]:
        name = funcname(function).strip("_")
        logger.debug("round of %s on %d blocks", name, len(self))
        request: Any = function
        if self._client is not None:
            request = pickle.dumps(function, protocol=4)  # each array gets memory of its own
            if len(request) > INLINE_BYTES:
                [request] = _add_tasks(graph, "request", _identity, [[request]])
        columns = [self._chunks] if states is None else [self._chunks, states]
        inputs = [[request, *each] for each in zip(*columns, strict=True)]
        return _add_tasks(graph, name, _call, inputs)

    def _partial_sums(self, graph: Graph, replies: list[Any]) -> list[Any]:
        if self._groups is not None:
            by_worker = [[replies[index] for index in group] for group in self._groups]
            replies = _add_tasks(graph, "sum", _sum, by_worker)
        while len(replies) > FAN_IN:
            batches = [replies[start : start + FAN_IN] for start in range(0, len(replies), FAN_IN)]
            replies = _add_tasks(graph, "sum", _sum, batches)
        return replies

    def _compute(self, graph: Graph, outcomes: list[Any], sums: list[Any]) -> tuple[States, Any]:
        keys = _keys(outcomes + sums)
        if self._client is None:
            results = self._get(graph, keys)
            return list(results[: len(outcomes)]), _sum(*results[len(outcomes) :])
        with _freeing_the_worker_thread():
            futures = self._get(graph, keys, sync=False)
            total = deepcopy(_sum(*self._client.gather(futures[len(outcomes) :])))  # aligns it
        if self.kept and self._groups is None:
            self._groups = self._group_by_worker()
        return futures[: len(outcomes)], total

    def _group_by_worker(self) -> list[list[int]]:
        """Return the chunks of each worker, whose replies are added there to send only one.

        A stale answer costs only speed.
        """
        holders = self._client.who_has(self._chunks)
        groups = defaultdict(list)
        for index, chunk in enumerate(self._chunks):
            groups[min(holders.get(chunk.key, ()), default="")].append(index)
        return list(groups.values())


def _freeing_the_worker_thread() -> AbstractContextManager[Any]:
    """Return a context in which a fit that is itself a task does not block its own tasks."""
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return nullcontext()
    return worker_client()


def _add_tasks(
    graph: Graph, name: str, function: Callable[..., Any], inputs: list[list[Any]]
) -> list[Any]:
    prefix = f"{name}-{uuid4().hex}"
    tasks = [Task((prefix, index), function, *each) for index, each in enumerate(inputs)]
    graph.update({task.key: task for task in tasks})
    return [task.ref() for task in tasks]


def _keys(references: list[Any]) -> list[Any]:
    return [reference.key for reference in references]


def _identity(value: Any) -> Any:
    return value


def _call(request: Any, chunk: Any, *outcomes: Outcome) -> Any:
    function = request if callable(request) else pickle.loads(request)
    return None if chunk is None else function(chunk, *(outcome.state for outcome in outcomes))


def _reply(outcome: Outcome | None) -> Any:
    return None if outcome is None else outcome.reply


def _sum(*replies: Any) -> Any:
    """Return the sum of the replies that are not None. Tuples add entry by entry."""
    present = [reply for reply in replies if reply is not None]
    return reduce(_add, present) if present else None


def _add(first: Any, second: Any) -> Any:
    return tuple(map(_sum, first, second)) if isinstance(first, tuple) else first + second
