"""Benchmarks of fits on a LocalCluster; see doc/benchmarks_distributed.rst."""
