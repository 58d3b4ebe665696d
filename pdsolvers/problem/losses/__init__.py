"""A class for each family of losses. The formulas of one sample are in _kernels/losses."""
