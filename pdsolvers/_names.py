"""Read the names that scikit-learn's transformers give to their columns.

A name is a product of factors, joined by spaces. A factor is a variable, perhaps with prefixes
("cat__"), "missingindicator_", a suffix ("_red", "_sp_0") and a power ("^2"). Nothing is quoted,
so where a name has two readings the other columns decide.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, islice
from typing import Any

PREFIX_END = "__"
WORD_END = re.compile("__| ")
VARIABLE_END = re.compile(r"[ _^]|\Z")
INDICATOR_START = re.compile("(missingindicator_)*")
POWER_END = re.compile(r"(\^\d+)*\Z")
SPLINE_SUFFIX = re.compile(r"_sp_\d+")
BIAS_COLUMN = "1"


def check_names(names: Any, argument: str) -> list[str]:
    """Return a list of distinct strings, at least one."""
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise TypeError(f"{argument} must be a list of column names, got {names!r}.")
    checked: dict[str, None] = {}
    for name in names:
        if not isinstance(name, str) or not name:
            raise ValueError(
                f"{argument} must name columns by nonempty strings, got {name!r}. scikit-learn "
                "passes on no other names."
            )
        if name in checked:
            raise ValueError(f"{argument} has {str(name)!r} twice.")
        checked[str(name)] = None
    if not checked:
        raise ValueError(f"{argument} must name at least one column.")
    return sorted(checked) if isinstance(names, set | frozenset) else list(checked)


def encoded_levels(columns: Sequence[str], variable: str) -> Iterator[tuple[str, str, str]]:
    """Yield the column, prefix and level of each one-hot column of `variable`."""
    stem, known = re.compile(f"(?:^|(?<={PREFIX_END})){re.escape(variable)}_"), set(columns)
    for column in columns:
        for found in stem.finditer(column):
            prefix = column[: found.start()]
            if not any(prefix[:cut] in known for cut in _spaces(prefix)):  # else it is a product
                yield column, prefix, column[found.end() :]


def source_variables(columns: Sequence[str], variables: Iterable[str]) -> list[set[str] | None]:
    """Return the variables of each column: none for the bias, and None if it is unreadable."""
    reader = _Reader(variables, columns)
    readings = [reader.terms(column) for column in columns]
    evidence = _Evidence([term for terms in readings for term in terms or ()])
    return [
        None if terms is None else {name for term in terms for name in evidence.variables(term)}
        for terms in readings
    ]


def variables_and_levels(
    columns: Sequence[str], variables: Iterable[str]
) -> tuple[list[str | None], list[str | None]]:
    """Return each column's variable, and the level that it indicates; None where it has none.

    The variables of an interaction are joined by " * ".
    """
    variables = list(variables)
    reader, found = _Reader(variables, columns), source_variables(columns, variables)
    names, levels = [" * ".join(sorted(own)) if own else None for own in found], []
    for column, name in zip(columns, names, strict=True):
        terms = reader.terms(column) or [[]]
        first = next(iter(terms[0]), None)
        plain = len(terms) == 1 and first and first.variable == name and first.open_ended
        levels.append(_joined(terms[0]).partition(f"{name}_")[2] if plain else None)
    return names, levels


def _spaces(text: str) -> list[int]:
    return [place for place, character in enumerate(text) if character == " "]


@dataclass(frozen=True)
class _Piece:
    """A factor, or else the rest of a level that happens to mention a variable."""

    transformer: str  # the last word of the innermost prefix
    variable: str
    text: str  # without prefix and power
    open_ended: bool  # it ends in a level, which may go on after a space

    @property
    def source(self) -> tuple[str, str, bool]:
        return self.transformer, self.variable, self.open_ended


_Term = list[_Piece]  # the pieces that follow one prefix


class _Reader:
    """A parser that cuts a name wherever a factor may begin."""

    def __init__(self, variables: Iterable[str], columns: Sequence[str]) -> None:
        self.variables = set(variables)
        self.pieces = cache(self._pieces)  # products repeat their factors many times
        self.segments = {column: self._segments(column) for column in columns}
        segmented = self.segments.values()
        self.transformers = {segments[0] for segments in segmented if len(segments) > 1}
        endings = {tuple(segments): self._term(segments, -1) for segments in segmented}
        self.sources = {piece.source for term in endings.values() for piece in term or ()}
        self.prefixes = {segments[:-1] for segments, term in endings.items() if term}
        # In "phylum_p__age", what reads as a prefix opens a level if it is all there is of phylum,
        # and other columns go on with no variable.
        unseen = self.variables - {variable for _, variable, _ in self.sources}
        self.level_openings = {
            segments[:-1]
            for segments, term in endings.items()
            if not term and len(segments) > 1
            if any(piece.variable in unseen for piece in self._term([*segments], -2) or ())
        }

    def terms(self, column: str) -> list[_Term] | None:
        segments = self.segments[column]
        last = self._last_term(segments)
        if last is None:
            return [] if segments[-1] == BIAS_COLUMN else None
        terms = [last]
        # In "num__age cat__sex_M", the segment "age cat" ends a factor and starts a prefix.
        for end, segment in enumerate(segments[:-1]):
            cuts = _spaces(segment)
            cuts = [cut for cut in cuts if segment[cut + 1 :] in self.transformers] or cuts[::-1]
            heads = [segment[:cut] for cut in cuts]
            if end == 0:  # "age bins" is a transformer, unless "age" has no prefix elsewhere
                heads = [head for head in heads if head in self.segments]
            readings = (self._last_term([*segments[:end], head]) for head in heads)
            terms += islice(filter(None, readings), 1)
        return terms

    def _segments(self, column: str) -> list[str]:
        """Split a name at the double underscores that are not in a variable's own name."""
        segments: list[str] = []
        start = place = 0
        while True:
            place += next((end for _, end in self._openings(column[place:])), 0)
            found = WORD_END.search(column, place)
            if found is None:
                return [*segments, column[start:]]
            place = found.end()
            if found[0] == PREFIX_END:
                segments.append(column[start : found.start()])
                start = place

    def _last_term(self, segments: list[str]) -> _Term | None:
        if tuple(segments[:-1]) in self.level_openings and (term := self._term(segments, -2)):
            return term
        if term := self._term(segments, -1):
            return term
        # "phylum_p__Firmicutes" has the level "p__Firmicutes". If other columns show "phylum_p" to
        # be a transformer, that takes ordinary levels of phylum beside it.
        for start in range(-2, -len(segments) - 1, -1):
            term = self._term(segments, start) or []
            odd = [piece for piece in term if PREFIX_END in piece.text]
            is_prefix = tuple(segments[: start + 1]) in self.prefixes
            if term and (not is_prefix or all(piece.source in self.sources for piece in odd)):
                return term
        return None

    def _term(self, segments: list[str], start: int) -> _Term | None:
        transformer = ["", *segments][start - 1].rpartition(" ")[2]
        return self.pieces(PREFIX_END.join(segments[start:]), transformer)

    def _pieces(self, text: str, transformer: str) -> _Term | None:
        for variable, end in self._openings(text):
            for cut in [*(cut for cut in _spaces(text) if cut >= end), len(text)]:
                suffix = POWER_END.sub("", text[end:cut])
                if suffix and not suffix.startswith("_"):
                    break
                rest = self.pieces(text[cut + 1 :], transformer) if cut < len(text) else []
                if rest is not None:
                    is_level = bool(suffix) and not SPLINE_SUFFIX.fullmatch(suffix)
                    return [_Piece(transformer, variable, text[:end] + suffix, is_level), *rest]
        return None

    def _openings(self, text: str) -> Iterator[tuple[str, int]]:
        """Yield the variables that `text` may start with, longest first, and where they end."""
        ends = [found.start() for found in VARIABLE_END.finditer(text)]
        starts = dict.fromkeys([0, len(text) - len(INDICATOR_START.sub("", text, count=1))])
        for end in reversed(ends):
            yield from ((text[k:end], end) for k in starts if text[k:end] in self.variables)


class _Evidence:
    """The other columns' names, which tell a product such as "sex_M age" from a level."""

    def __init__(self, terms: list[_Term]) -> None:
        self.whole = {(term[0].transformer, _joined(term)) for term in terms}
        self.endings = {_joined(term[k:]) for term in terms for k in range(len(term))}
        self.sources_alone = {term[0].source for term in terms if len(term) == 1}
        self.leading_sources = {term[0].source for term in terms}
        self.followers = defaultdict(set)
        for term in terms:
            for start, end in combinations(range(len(term)), 2):
                self.followers[_joined(term[start:end])].add(term[end].text)

    def variables(self, term: _Term) -> Iterator[str]:
        start = 0
        for end, piece in enumerate(term):
            if end == 0 or self._is_product(term[start:end], piece):
                start = end
                yield piece.variable

    def _is_product(self, left: _Term, right: _Piece) -> bool:
        first, text = left[0], _joined(left)
        if not first.open_ended:
            return True
        if (first.transformer, text) in self.whole:  # then so would the other factor be
            return right.source in self.leading_sources
        if first.source in self.sources_alone:  # its levels have columns, and this is not one
            return False
        return text in self.endings or len(self.followers[text]) > 1


def _joined(pieces: _Term) -> str:
    return " ".join(piece.text for piece in pieces)
