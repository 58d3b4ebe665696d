"""Match the levels of an ordinal variable to its one-hot columns."""

from collections import defaultdict
from collections.abc import Iterable, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pdsolvers._names import encoded_levels


@dataclass(frozen=True)
class Chain:
    """One encoding of an ordinal variable."""

    variable: str
    levels: list[Any]
    columns: list[str | None]  # of each level
    unlisted: dict[str, str]  # the other columns that are named like a level, with that level
    absent_is_zero: bool  # a level without a column has the coefficient zero, and is not bridged

    @property
    def absent(self) -> list[Any]:
        """The levels without a column."""
        return [level for level, own in zip(self.levels, self.columns, strict=True) if own is None]


def check_levels(levels: Any, variable: str) -> list[Any]:
    argument = f"levels[{variable!r}]"
    if isinstance(levels, str | bytes | Set) or not isinstance(levels, Iterable):
        raise TypeError(f"{argument} must be a list of levels in their order, got {levels!r}.")
    listed = list(levels)
    if not listed:
        raise ValueError(f"{argument} has no levels.")
    ranks = _level_ranks(listed)
    for rank, level in enumerate(listed):
        if any(ranks[key] != rank for key in _level_keys(level)):
            raise ValueError(f"{argument} has the level {level!r} twice.")
    return listed


def find_chains(
    columns: list[str], variable: str, levels: list[Any], absent_is_zero: bool
) -> list[Chain]:
    """Return a chain for each transformer that encodes the variable."""
    ranks = _level_ranks(levels)
    listed: dict[str, dict[int, str]] = defaultdict(dict)
    unlisted: dict[str, dict[str, str]] = defaultdict(dict)
    for column, prefix, text in encoded_levels(columns, variable):
        rank = ranks.get(text, ranks.get(_number(text)))
        # Of "1" and "01", both the number 1, the column that is spelt like the level counts.
        if rank is not None and (rank not in listed[prefix] or text in ranks):
            listed[prefix][rank] = column
        else:
            unlisted[prefix][column] = text
    if not listed:
        shown = [text for texts in unlisted.values() for text in texts.values()][:10]
        cause = f"Its columns show the levels {shown}." if shown else "Is it one-hot encoded?"
        raise ValueError(
            f"graph: no column matches a level of {variable!r} in ordinal_chains, as "
            f"'{variable}_{levels[0]}' would. {cause}"
        )
    return [
        Chain(
            variable,
            levels,
            list(map(own.get, range(len(levels)))),
            unlisted[prefix],
            absent_is_zero,
        )
        for prefix, own in listed.items()
    ]


def _level_keys(level: Any) -> list[Any]:
    """Return what a column's name may show for a level: its text, or the value of a number."""
    is_number = isinstance(level, Real) and not isinstance(level, bool) and level == level
    return [str(level), level] if is_number else [str(level)]


def _level_ranks(levels: list[Any]) -> dict[Any, int]:
    return {key: rank for rank, level in enumerate(levels) for key in _level_keys(level)}


def _number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)  # Python reads "1_0" as 10
    except ValueError:
        return None
