"""The structured penalties. A file has all that the solvers need to know of one."""
