"""Checks of arguments, with errors that name the argument and the cause."""
