from collections.abc import Callable

from pdsolvers._typing import Floats, Indices, Mask

MAX_SIZE: int

class Network:
    def __init__(self, size: int, tails: Indices, heads: Indices, capacities: Floats) -> None: ...
    def open(self, fills: Floats, uncut: Mask) -> None: ...
    def cut(
        self,
        order: Indices,
        bounds: Indices,
        excess: Floats,
        side: int,
        balanced: bool,
        chosen: Mask,
        pieces: Indices,
        starts: Mask,
        check: Callable[[], None],
    ) -> None: ...
    def pool(self, nodes: Indices, excess: Floats) -> None: ...
    def fills(self) -> Floats: ...
