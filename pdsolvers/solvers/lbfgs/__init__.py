"""L-BFGS in the principal axes of X, for a curved loss with an l2 term."""
