from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pdsolvers._kernels.losses import LossKernel
from pdsolvers._typing import Floats, Indices, Mask

class Expansion:
    def __init__(
        self,
        loss: LossKernel,
        y: Floats,
        weights: Floats,
        K: int,
        bounds: Indices,
        cells: Indices,
        radii: Floats,
        shared: bool,
        l1_factors: Floats,
        l2_factors: Floats,
        scales: Floats,
        w: Floats,
        check: Callable[[], None],
    ) -> None: ...
    def load(
        self,
        values: Floats,
        rows: NDArray[np.int32],
        starts: Indices,
        counts: Indices,
        indicators: Mask,
    ) -> None: ...
    @property
    def spent(self) -> int: ...
