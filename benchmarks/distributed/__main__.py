"""python -m benchmarks.distributed [--part NAME] [--rows N] [--blocks N] [--wide FILE]"""

import argparse

from benchmarks.distributed import higgs, peer, wide


def main() -> None:
    parser = argparse.ArgumentParser(description="Time fits on a LocalCluster.")
    parser.add_argument("--part", action="append", choices=["graph", "peer", "disk", "wide"])
    parser.add_argument("--rows", type=int, default=7_700_000)
    parser.add_argument("--blocks", type=int, default=32)
    parser.add_argument("--memory-limit", default="700MB", help="of each worker in the disk part")
    parser.add_argument("--wide", help="a file of sparse data; by default they are generated")
    options = parser.parse_args()
    shape = options.rows, options.blocks
    parts = {
        "graph": lambda: higgs.against_memory(*shape),
        "peer": lambda: peer.against_dask_glm(*shape),
        "disk": lambda: higgs.from_disk(*shape, options.memory_limit),
        "wide": lambda: wide.against_cocoa(options.wide),
    }
    for name in options.part or parts:
        print(f"== {name}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
