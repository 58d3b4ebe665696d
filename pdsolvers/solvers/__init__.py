"""Solver objects, which carry the options of a method."""
