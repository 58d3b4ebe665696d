"""Reductions: solve a small problem in place of the whole, and check the whole."""
