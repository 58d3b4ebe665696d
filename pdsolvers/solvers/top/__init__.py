"""The top strength: the least at which a penalised structure vanishes."""
