"""Self-consistency: the start, the map from input to output potentials, mixing, and the converged state."""
