"""The central experiment of each paper, one module per paper."""
