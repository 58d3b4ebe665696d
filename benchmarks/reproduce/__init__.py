"""The experiments of each paper, one module per paper."""
