"""The options, variables and rules that Wang and Xiao's batch and stochastic methods share."""
