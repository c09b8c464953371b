"""Graph, state space and numerics on plain arrays. Knows nothing of tables or PyMC."""
