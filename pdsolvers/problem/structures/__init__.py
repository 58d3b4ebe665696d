"""The structured penalties, each in one file with all that the solvers need of it."""
