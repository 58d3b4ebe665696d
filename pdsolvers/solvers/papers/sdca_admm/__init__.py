"""Stochastic dual coordinate ascent with the alternating direction method of multipliers."""
