"""Benchmarks of fits on a LocalCluster; see doc/distributed.rst."""
