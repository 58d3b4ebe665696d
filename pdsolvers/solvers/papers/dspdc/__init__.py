"""The doubly stochastic primal-dual coordinate method of Yu, Lin and Yang."""
