"""Test each paper's claims, as published and by default, on generated data and any files given."""

import argparse
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.files import load_all

# Each is a module here with a function run(datasets, output).
PAPERS = ("sdca_admm", "asvrg_admm", "adaptive_spdc", "rbpd", "dspdc")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="LIBSVM or .npz files")
    parser.add_argument("--paper", action="append", choices=PAPERS, help="default: all")
    parser.add_argument("--output", type=Path, default=Path("build/reproduce"))
    arguments = parser.parse_args()
    try:
        datasets = load_all(arguments.files)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    arguments.output.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        for paper in arguments.paper or PAPERS:
            print(f"\n== {paper} ==", flush=True)
            import_module(f"benchmarks.reproduce.{paper}").run(datasets, arguments.output)


if __name__ == "__main__":
    main()
