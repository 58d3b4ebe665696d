"""Fold the tasks that make one chunk into whichever task needs that chunk.

Left apart, the parts of X and y may be read on different workers, and travel in every round.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import dask.core
from dask.delayed import Delayed
from dask.task_spec import Alias, Task, TaskRef

Graph = dict[Any, Any]


def inlined(chunks: Sequence[Delayed]) -> tuple[Graph, list[Any]]:
    """Return a graph, and for each chunk an argument that computes it within any task."""
    graph = dict(dask.delayed(list(chunks)).__dask_graph__())
    needs = {key: _dependencies(graph, key) for key in graph}
    inside = {key: {needed for needed in needs[key] if needed in graph} for key in graph}
    users: dict[Any, set[int]] = defaultdict(set)
    for index, chunk in enumerate(chunks):
        users[chunk.key].add(index)
    own: list[Graph] = [{} for _ in chunks]
    shared: Graph = {}
    for key in reversed(dask.core.toposort(graph, inside)):
        for needed in needs[key]:
            users[needed].update(list(users[key])[:2])  # one or several is all that matters
        if len(users[key]) == 1 and not isinstance(graph[key], TaskRef):  # as a future is
            own[min(users[key])][key] = graph[key]
        elif users[key]:
            shared[key] = graph[key]
    # A shuffle, say, ties its tasks to workers: only plain reads are safe to fold.
    if any(needs[key] for key in shared):
        return graph, [TaskRef(chunk.key) for chunk in chunks]
    arguments = []
    for chunk, tasks in zip(chunks, own, strict=True):
        inputs = list(set().union(*(needs[key] for key in tasks)) - set(tasks))
        evaluate = partial(_evaluate, tasks, chunk.key, inputs)
        arguments.append(Task(None, evaluate, *map(TaskRef, inputs)))
    return shared, arguments


def _dependencies(graph: Graph, key: Any) -> set[Any]:
    """Return the keys that a task needs, including futures, which need not be in the graph."""
    declared = graph[key].dependencies if isinstance(graph[key], Task | Alias) else ()
    return {*dask.core.get_dependencies(graph, key), *declared} - {key}


def _evaluate(tasks: Graph, key: Any, inputs: list[Any], *values: Any) -> Any:
    return dask.core.get(tasks, key, cache=dict(zip(inputs, values, strict=True)))
