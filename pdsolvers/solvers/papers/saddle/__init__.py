"""Wang and Xiao's batch and stochastic methods share their options, variables and rules."""
