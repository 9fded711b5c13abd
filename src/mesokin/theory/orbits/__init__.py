"""The cycle that the rate equations lead to from a given state."""
