"""Yu, Lin and Yang: DSPDC against SPDC, on generated factorized data and matrix variables."""

from pathlib import Path

from benchmarks import dspdc
from benchmarks.files import Dataset


def run(datasets: list[Dataset], output: Path) -> None:
    """The files are not used: neither format holds factors or matrix-valued samples."""
    dspdc.run(output)
