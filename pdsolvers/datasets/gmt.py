"""Gene sets in the Gene Matrix Transposed format."""

import codecs
import gzip
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import chain, count
from pathlib import Path
from typing import Any

from pdsolvers._validation.scalars import check_integer

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# Spreadsheets quote a cell that holds a tab. The csv module would let a stray quote eat the line.
CELL = re.compile(r'(?:^|\t)("(?:[^"]|"")*"(?=\t|$)|[^\t]*)')
# A quoted description may run over several lines. One with a tab as well could be two stray quotes.
RECORD = re.compile(r'(?:[^\t\n]*\t *"(?:[^"\t]|"")*" *(?=[\t\n]))?[^\n]*\n')
WEIGHT = re.compile(r"(?<=[^,])\s*,\s*[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$")


def read_gmt(
    path: str | os.PathLike[str],
    feature_names: Iterable[str] | None = None,
    *,
    min_size: int = 1,
    max_size: int | None = None,
    encoding: str = "utf-8",
    return_unmatched: bool = False,
) -> Any:
    """Read a GMT pathway file as `groups`.

    Each line holds a name, a description and the genes, separated by tabs. Blank lines, lines that
    start with ``#``, empty cells, and spaces or quotes around a cell are ignored. So is a number
    after a gene and a comma, as in ``TP53,0.42``, unless the whole cell names a column. A second
    set of the same name and other genes is called ``name (2)``, with a warning.

    Parameters
    ----------
    path : str or path-like
        The file, which may be gzipped.
    feature_names : iterable of str, default=None
        The gene in each column of X. If given, the groups hold column indices, and genes that
        match no column are left out with a warning. A gene that names several columns brings in
        all of them.
    min_size, max_size : int, default=1 and None
        Leave out the sets that have fewer or more members, after matching.
    encoding : str, default="utf-8"
        The encoding of a file that has no byte-order mark.
    return_unmatched : bool, default=False
        Return the genes that match no column, instead of warning about them.

    Returns
    -------
    groups : dict
        From each set's name to a list of its genes, or of column indices.
    unmatched : list of str
        The genes that match no column, sorted. Only with `return_unmatched`.

    Notes
    -----
    A column that is in no group is not penalised by the group penalty, and `min_size` and
    `max_size` leave more of those. Drop such columns, or give each a group of its own.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from pdsolvers.datasets import read_gmt
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sets.gmt")
    ...     _ = path.write_text("repair\\tna\\tATM\\tTP53\\ndeath\\tna\\tTP53\\tBAX\\tBID\\n")
    ...     read_gmt(path, ["TP53", "BAX", "ATM"], return_unmatched=True)
    ({'repair': [2, 0], 'death': [0, 1]}, ['BID'])
    """
    check_integer(min_size, "min_size", 0)
    if max_size is not None:
        check_integer(max_size, "max_size", min_size)
    columns = {} if feature_names is None else _columns_by_name(feature_names)
    records = _parse(_decode(Path(path), encoding), str(path), columns)
    groups: dict[str, list[Any]] = _named_apart(records, str(path))
    unmatched: list[str] = []
    if feature_names is not None:
        groups, unmatched = _match(groups, columns, str(path))
    if unmatched and not return_unmatched:
        warnings.warn(
            f"{len(unmatched)} genes in {path} match no column and are left out: "
            f"{_some(unmatched)}. return_unmatched=True lists them.",
            stacklevel=2,
        )
    kept = {
        name: members
        for name, members in groups.items()
        if len(members) >= min_size and (max_size is None or len(members) <= max_size)
    }
    if not kept:
        raise ValueError(f"No set in {path} fits min_size={min_size} and max_size={max_size}.")
    return (kept, unmatched) if return_unmatched else kept


def _decode(path: Path, encoding: str) -> str:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.decompress(raw)
    marked = (name for name, marks in BYTE_ORDER_MARKS.items() if raw.startswith(marks))
    encoding = next(marked, encoding)
    advice = "Pass the file's encoding, such as encoding='cp1252' or encoding='utf-16-le'."
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}, is not {encoding} text. {advice}") from error
    if "\0" in text:
        raise ValueError(f"{path} is not {encoding} text. {advice}")
    # Joined files have marks in the middle; old Windows tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _parse(text: str, source: str, known: Container[str]) -> list[tuple[str, list[str]]]:
    text, sets = re.sub(r"\r*\n|\r", "\n", text) + "\n", []
    for record in RECORD.finditer(text):
        line = record[0][:-1]
        cells = [_unquoted(cell.strip()) for cell in CELL.findall(line)]
        if not any(cells) or cells[0].startswith("#"):
            continue
        if len(cells) < 2 or not cells[0]:
            number = text.count("\n", 0, record.start()) + 1
            raise ValueError(
                f"{source}, line {number}: expected a name, a description and genes, separated by "
                f"tabs; got {line[:60]!r}."
            )
        genes = (c if "," not in c or c in known else WEIGHT.sub("", c) for c in cells[2:] if c)
        sets.append((cells[0], list(dict.fromkeys(genes))))
    if not any(genes for _, genes in sets):
        raise ValueError(f"{source} holds no genes. They start in the third cell of a line.")
    return sets


def _named_apart(records: list[tuple[str, list[str]]], source: str) -> dict[str, list[str]]:
    """Return the sets by their names. One that is repeated whole counts once."""
    sets: dict[str, list[str]] = {}
    given, renamed = {name for name, _ in records}, []
    for name, genes in records:
        numbered = (f"{name} ({number})" for number in count(2))
        choices = chain([name], (choice for choice in numbered if choice not in given))
        chosen = next(choice for choice in choices if sets.get(choice, genes) == genes)
        renamed += [chosen] * (chosen != name and chosen not in sets)
        sets[chosen] = genes
    if renamed:
        warnings.warn(
            f"{source} gives different sets the same name. The later ones are kept as "
            f"{_some(renamed)}.",
            stacklevel=3,
        )
    return sets


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def _unquoted(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"').strip() if quoted else cell


def _columns_by_name(feature_names: Iterable[str]) -> dict[str, list[int]]:
    if isinstance(feature_names, str) or getattr(feature_names, "ndim", 1) != 1:
        raise TypeError("feature_names must hold one name per column, such as frame.columns.")
    columns = defaultdict(list)
    for index, name in enumerate(feature_names):
        columns[(name.decode() if isinstance(name, bytes) else str(name)).strip()].append(index)
    return columns


def _match(
    sets: dict[str, list[str]], columns: dict[str, list[int]], source: str
) -> tuple[dict[str, list[int]], list[str]]:
    genes = {gene for members in sets.values() for gene in members}
    unmatched = sorted(genes - columns.keys())
    if len(unmatched) == len(genes):
        raise ValueError(
            f"No gene in {source} matches a column: it has genes such as {unmatched[:3]}, and "
            f"feature_names has {list(columns)[:3]}."
        )
    groups = {name: [j for gene in genes for j in columns[gene]] for name, genes in sets.items()}
    return groups, unmatched
