"""How an argument refers to the columns of X: by position, by name or by integer label."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Indices, MatrixLike
from pdsolvers._validation.sparse import narrowed
from pdsolvers._validation.tables import is_whole
from pdsolvers.problem.data import DataTerm

# Warnings by their topic, so that a search can give each topic once.
Remarks = dict[str, str]


@dataclass(frozen=True)
class Features:
    """The training data, as far as a penalty needs it. Arguments refer to all `count` columns."""

    count: int
    names: Any  # feature_names_in_, or None
    data: DataTerm | None = None
    columns: Indices | None = None  # those that `data` has, if not all
    labels: Indices | None = None  # of a frame whose columns have integers for names
    remarks: Remarks = field(default_factory=dict)  # about the arguments that have been read
    offset: int | None = None  # the position of `offset_column`

    @property
    def penalisable(self) -> Indices:
        """The columns that are fitted, but for the offset."""
        columns = np.arange(self.count) if self.columns is None else self.columns
        return columns if self.offset is None else columns[columns != self.offset]

    def refuse_offset(self, columns: Indices, argument: str) -> None:
        if self.offset is not None and (columns == self.offset).any():
            name = self.offset if self.header is None else self.header.tolist()[self.offset]
            raise ValueError(
                f"{argument} includes the column {name!r}, which is the offset_column. Its "
                f"coefficient is always one, so leave it out of {argument}."
            )

    def narrowed(self, matrix: MatrixLike, argument: str) -> MatrixLike:
        """Return a penalty's CSR matrix, with a column for each feature, on those of `data`."""
        self.refuse_offset(matrix.indices, argument)
        return matrix if self.columns is None else narrowed(matrix, self.columns)

    @property
    def header(self) -> Any:
        """The columns' names or integer labels, or None."""
        return self.labels if self.names is None else self.names

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each column by its name. An integer label's name is its digits."""
        header = [] if self.header is None else self.header.tolist()
        return {str(name): position for position, name in enumerate(header)}

    def evaluated(self, value: Any, argument: str) -> Any:
        """Return `value`, or what it returns for the column names if it is a function of them."""
        if not callable(value) or hasattr(value, "__len__"):  # networkx's edge views are both
            return value
        # A frame with the default labels has usually lost its names on the way.
        unnamed = self.labels is not None and (self.labels == np.arange(self.count)).all()
        features = replace(self, labels=None) if unnamed else self
        reason = f"{argument} is a function of the column names"
        return value(features.required_header(reason).copy())

    def required_header(self, reason: str) -> Any:
        if self.header is None:
            raise ValueError(
                f"{reason}, but X has no column names. Pass a DataFrame; in a Pipeline, call "
                "set_output(transform='pandas'), and give an encoder sparse_output=False. A "
                "wrapper such as Bagging, AdaBoost or RFE strips the names before they get here."
            )
        return self.header

    def resolve(self, references: Any, argument: str, cure: str = "") -> Indices:
        """Return the checked positions of the indices, names or labels in an argument.

        The error for a column that X lacks ends in `cure`.
        """
        if isinstance(references, np.ndarray) and references.dtype.kind in "iu":
            return self._read_integers(references, argument, cure)
        named = [isinstance(item, str) for item in references]
        if not any(named):
            return self._read_integers(_integers(references, argument), argument, cure)
        items, is_name = np.fromiter(references, object, len(named)), np.array(named)
        found = np.empty(len(items), np.int64)
        found[~is_name] = self._read_integers(_integers(items[~is_name], argument), argument, cure)
        found[is_name] = self._read_names(items[is_name].tolist(), argument, cure)
        return found

    def resolve_index(self, keys: list[Any], argument: str) -> Indices | None:
        """Return the columns that some keys name, or None if the entries go by order."""
        if keys and all(isinstance(key, str) for key in keys):
            return self.resolve(keys, argument)
        if not keys or self.header is None or not all(map(is_whole, keys)):
            return None
        integers = _integers(keys, argument)
        labelled = self._as_labels(integers)
        if (labelled < 0).any() or len(set(keys)) < len(keys):
            return None
        if len(keys) != self.count and keys == list(range(len(keys))):
            return None  # a default index, on too few entries
        if len(keys) != self.count or not self._are_positions(integers):
            return self.resolve(integers, argument)
        if self.labels is not None:
            self._compare_readings(integers, np.arange(self.count), labelled, argument)
        return None

    def _read_names(self, names: list[str], argument: str, cure: str) -> Indices:
        self.required_header(f"{argument} names the column {str(names[0])!r}")
        distinct = dict.fromkeys(names)
        if unknown := [str(name) for name in distinct if name not in self.positions]:
            tally = f" X lacks {len(unknown)} of its {len(distinct)} names." * (len(distinct) > 1)
            raise ValueError(f"{argument} has the unknown column name {unknown[0]!r}.{tally}{cure}")
        if self.labels is not None and len(self.positions) < self.count:
            counts = Counter(map(str, self.labels.tolist()))
            if repeated := [name for name in distinct if counts[name] > 1]:
                raise ValueError(f"{argument} has the label {repeated[0]}, which X has twice.")
        return np.array([self.positions[name] for name in names], np.int64)

    def _read_integers(self, integers: NDArray[Any], argument: str, cure: str) -> Indices:
        """Read the integers as positions, unless they cannot be that and all are labels."""
        if self._are_positions(integers):
            positions = integers.astype(np.int64)
            if self.labels is not None and (self.labels[positions] != positions).any():
                self._compare_readings(positions, positions, self._as_labels(positions), argument)
            return positions
        unknown = np.unique(integers[self._as_labels(integers) < 0])
        if not len(unknown):
            return self._read_names(list(map(str, integers.tolist())), argument, cure)
        outside = integers[(integers < 0) | (integers >= self.count)]
        hint = " For labels to pass through a Pipeline, rename the columns to strings."
        if self.labels is not None or len(unknown) < len(np.unique(integers)):
            hint = f" As column labels, X lacks {len(unknown)} of them, such as {unknown[0]}.{cure}"
        raise ValueError(
            f"{argument} has the feature index {outside[0]}, which is out of range: X has "
            f"{self.count} features, numbered from 0.{hint}"
        )

    def _are_positions(self, integers: NDArray[Any]) -> bool:
        return not len(integers) or bool(integers.min() >= 0 and integers.max() < self.count)

    def _as_labels(self, integers: NDArray[Any]) -> Indices:
        """Return the column that has each integer as its label, or -1."""
        distinct, places = np.unique(integers, return_inverse=True)
        return np.array([self.positions.get(str(k), -1) for k in distinct.tolist()], int)[places]

    def _compare_readings(
        self, integers: NDArray[Any], positions: Indices, labelled: Indices, argument: str
    ) -> None:
        if (labelled < 0).any() or (labelled == positions).all():
            return
        first = int((labelled != positions).argmax())
        self.remarks[f"labels in {argument}"] = (
            f"{argument} is read by position, but its integers are also labels of X's columns, and "
            f"the two disagree: {integers[first]} stands for the column at position "
            f"{positions[first]}, whose label is {self.header[positions[first]]}. To mean labels, "
            f"write them as strings, such as '{integers[first]}'. To mean positions, pass "
            "X.to_numpy()."
        )


def _integers(items: Any, argument: str) -> NDArray[Any]:
    for item in items:
        if type(item) is not int and not is_whole(item):
            raise ValueError(f"{argument} must hold feature indices or column names, got {item!r}.")
    integers = list(map(int, items))
    try:
        return np.array(integers, np.int64)
    except OverflowError:
        return np.array(integers, object)
