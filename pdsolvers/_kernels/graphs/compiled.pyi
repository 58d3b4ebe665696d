from collections.abc import Callable
from enum import IntEnum

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats, Indices, Mask

def chain_prox(excess: Floats, masses: Floats, capacities: Floats) -> Floats: ...

MAX_SIZE: int

class Network:
    def __init__(self, size: int, tails: Indices, heads: Indices, capacities: Floats) -> None: ...
    def open(self, subgradients: Floats, uncut: Mask) -> None: ...
    def cut(
        self,
        order: Indices,
        indptr: Indices,
        excess: Floats,
        side: int,
        balanced: bool,
        chosen: Mask,
        pieces: Indices,
        starts: Mask,
        check: Callable[[], None],
    ) -> None: ...
    def pool(self, nodes: Indices, excess: Floats) -> None: ...
    def subgradients(self) -> Floats: ...

class Outcome(IntEnum):
    DONE = 0
    PAUSED = 1
    CROWDED = 2

class SetSamples:
    def __init__(
        self,
        atoms: Rows,
        atom_entries: float,
        classes: Indices,
        kernel: LossKernel,
        y: Floats,
        weights: Floats,
        n_outputs: int,
        capacity: int,
    ) -> None: ...
    def smooth(self, anchor: Floats, softness: float) -> None: ...
    def duals(self) -> Floats: ...
    def predictions(self) -> Floats: ...

class FusedSets:
    gain: float
    def __init__(
        self,
        samples: SetSamples,
        terms: Floats,
        tails: Indices,
        heads: Indices,
        capacities: Floats,
        quadratic: Floats,
        values: Floats,
        check: Callable[[], None],
    ) -> None: ...
    @property
    def n_sets(self) -> int: ...
    def solution(self) -> Floats: ...
    def solve(self, curvature: float, scale: float, accuracy: float, enough: float) -> Outcome: ...
    def step_once(self, split: bool) -> tuple[Indices, Floats, Floats, Floats, Floats | None]: ...

def fuse(
    w: Floats, ends: Indices, signs: Floats, tight: Mask, zero: Mask, masses: Floats
) -> None: ...
def spanning_forest(
    size: int, tails: Indices, heads: Indices, order: Indices
) -> tuple[Indices, Indices, Indices]: ...
def route(
    tails: Indices, heads: Indices, nodes: Indices, edges: Indices, supply: Floats, flows: Floats
) -> None: ...
def sweep(
    S: Floats, W: Floats, B: Floats, strength: float, accuracy: float, check: Callable[[], None]
) -> float: ...

class Elimination:
    fill: float
    work: float
    affordable: bool
    def __init__(
        self, indptr: Indices, indices: Indices, order: Indices, max_fill: float, max_work: float
    ) -> None: ...
    def factorise(self, data: Floats, check: Callable[[], None]) -> Floats: ...
    def substitute(self, x: Floats) -> None: ...

def minimum_degree(
    indptr: Indices, lists: Indices, last: Mask, max_fill: int, check: Callable[[], None]
) -> Indices: ...
