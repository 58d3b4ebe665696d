"""Accelerated variance-reduced stochastic ADMM (Liu, Shang and Cheng)."""
