"""Compiled inner loops. Private: callers check every shape and index first."""
