"""The GMT reader, on files as people save them."""

import gzip
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest

from pdsolvers import OverlappingGroupLasso
from pdsolvers.datasets import read_gmt

TEXT = "repair\tRéparation\tATM\tTP53\ndeath\t\tTP53\tBAX\tBID\n"
SETS = {"repair": ["ATM", "TP53"], "death": ["TP53", "BAX", "BID"]}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "sets.gmt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


SAVED = {
    "plain": TEXT,
    "no last newline": TEXT.rstrip(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16, big-endian": ("\ufeff" + TEXT).encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "trailing tabs": TEXT.replace("\n", "\t\t\n"),
    "blank lines": "\n" + TEXT.replace("\n", "\n\n \t\t\n"),
    "spaces": TEXT.replace("\t", " \t\xa0"),
    "quotes": TEXT.replace("TP53", '"TP53"').replace("repair", '"repair"'),
    "stray quote": TEXT.replace("Réparation", '"5 prime'),
    "quoted tab": TEXT.replace("Réparation", '"DNA\trepair"'),
    "comment": "# version 2\n" + TEXT,
    "repeated gene": TEXT.replace("BAX", "BAX\tTP53"),
    "joined with itself": 2 * TEXT.encode("utf-8-sig"),
    "empty set": TEXT + "nothing\tna\n",
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("variant", SAVED)
def test_the_same_sets(variant, write):
    assert read_gmt(write(SAVED[variant])) == SETS


def test_unmatched_genes_are_reported(write):
    columns = np.array(["BAX", "TP53", "MYC", "TP53"])
    expected = {"repair": [1, 3], "death": [1, 3, 0]}
    with pytest.warns(UserWarning, match="2 genes .* match no column .*: ATM, BID"):
        assert read_gmt(write(TEXT), columns) == expected
    assert read_gmt(write(TEXT), columns, return_unmatched=True) == (expected, ["ATM", "BID"])


def test_sizes_and_encoding(write):
    assert list(read_gmt(write(TEXT), min_size=3)) == ["death"]
    assert list(read_gmt(write(TEXT), max_size=2)) == ["repair"]
    assert read_gmt(write(TEXT.encode("cp1252")), encoding="cp1252") == SETS


def test_the_result_is_groups(write):
    values = np.random.default_rng(0).normal(size=(50, 4))
    frame = pd.DataFrame(values, columns=["BID", "ATM", "BAX", "TP53"])
    for groups in read_gmt(write(TEXT)), read_gmt(write(TEXT), frame.columns):
        model = OverlappingGroupLasso(groups, alpha=0.3, overlap="latent").fit(frame, frame.ATM)
        assert model.active_groups_.tolist() == ["repair"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "holds no genes"),
        (TEXT.replace("\t", ","), {}, "line 1: expected .* separated by tabs"),
        (TEXT + "\tna\tMYC", {}, "line 3: expected a name"),
        ('a\t"two\nlines"\tX\n\tna\tMYC', {}, "line 3: expected a name"),
        (TEXT.encode("cp1252"), {}, "line 1, is not utf-8 text.*encoding="),
        ("a\tb\tc".encode("utf-16-le"), {}, "is not utf-8 text"),
        (TEXT, {"feature_names": ["atm"]}, r"No gene .* feature_names has \['atm'\]"),
        (TEXT, {"feature_names": "ATM"}, "one name per column"),
        (TEXT, {"min_size": 4}, "No set .* fits min_size=4"),
        (TEXT, {"min_size": 2, "max_size": 1}, "max_size must be >= 2"),
    ],
)
def test_bad_files(content, options, message, write):
    with pytest.raises((TypeError, ValueError), match=message):
        read_gmt(write(content), **options)


def test_sets_of_one_name_are_kept_apart(write):
    text = TEXT + "death\tna\tMYC\ndeath (2)\tna\tFAS\ndeath\t\tMYC\ndeath\t\tATM\n"
    with pytest.warns(UserWarning, match=r"kept as death \(3\), death \(4\)\.$"):
        sets = read_gmt(write(text))
    assert sets == SETS | {"death (2)": ["FAS"], "death (3)": ["MYC"], "death (4)": ["ATM"]}


def test_only_a_number_after_a_comma_is_a_weight(write):
    path = write('s\t\tATM,0.42\tBAX, -1e-3\t"BID,1"\tARF1,2,.5\tDUR1,2\t1,2-diol\tA,B\tATM,1.0')
    assert read_gmt(path) == {"s": ["ATM", "BAX", "BID", "ARF1,2", "DUR1", "1,2-diol", "A,B"]}
    assert read_gmt(path, ["DUR1,2", "ATM", "DUR1"], return_unmatched=True)[0] == {"s": [1, 0]}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_description_of_several_lines(write, newline):
    text = TEXT.replace("Réparation", '"DNA\n\n# ""repair""\nby ATM"')
    assert read_gmt(write(text.replace("\n", newline))) == SETS


def test_stray_quotes_do_not_join_lines(write):
    assert read_gmt(write('a\t"5 prime\tX\nb\t3 prime"\tY\n')) == {"a": ["X"], "b": ["Y"]}


def test_the_recipe_in_the_manual_selects_the_pathway(write, monkeypatch):
    rng, genes = np.random.default_rng(0), [f"G{j}" for j in range(400)]
    expression = pd.DataFrame(rng.normal(50, 20, (80, 400)), columns=genes)
    y = expression[genes[:10]].sum(axis=1) > 500
    sets = [genes[j : j + 10] for j in range(0, 200, 8)] + [
        genes[j : j + 5] for j in range(200, 400, 5)
    ]
    path = write("".join("\t".join([f"set{k}", "", *each]) + "\n" for k, each in enumerate(sets)))
    monkeypatch.chdir(path.rename(path.with_name("pathways.gmt")).parent)
    page = (Path(__file__).parents[2] / "doc" / "models" / "groups.rst").read_text(encoding="utf-8")
    scope = {"expression": expression, "y": y}
    exec(dedent(page.rpartition(".. code-block:: python")[2]), scope)
    model = scope["model"][-1]
    assert model.group_names_[model.group_norms_.argmax()] == "set0"
