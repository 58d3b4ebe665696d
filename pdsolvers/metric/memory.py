"""Refuse a semidefinite problem that cannot fit in memory, before anything is allocated."""

import os
from math import inf, prod
from pathlib import Path

# Copies of all blocks, and further d x d matrices, that are alive at the peak of a fit.
BLOCK_COPIES = 20
WORK_MATRICES = 4


def check_memory(n_blocks: int, size: int, other_numbers: int) -> None:
    """Raise if the fit would not fit in memory. `other_numbers` counts all but its matrices."""
    needed = 8.0 * ((BLOCK_COPIES * n_blocks + WORK_MATRICES) * size**2 + other_numbers)
    available = memory_limit()
    if needed > available:
        raise ValueError(
            f"Learning {n_blocks} {'matrix' if n_blocks == 1 else 'matrices'} of {size} x {size} "
            f"needs about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f} GB. Reduce the dimension first, for instance with PCA or "
            "TruncatedSVD."
        )


def check_expansion(shape: tuple[int, ...]) -> None:
    """Raise if a stack of full d x d matrices of this shape would not fit in memory."""
    needed, available = 8.0 * (prod(shape) + WORK_MATRICES * shape[-1] ** 2), memory_limit()
    if needed > available:
        raise MemoryError(
            f"An array of the shape {shape} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"there are {available / 1e9:,.1f} GB. predict, kneighbors and transform do without it."
        )


def memory_limit() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    try:
        limit = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        return inf  # Windows does not overcommit, so NumPy raises MemoryError there
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limit = min(limit, float(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return limit
