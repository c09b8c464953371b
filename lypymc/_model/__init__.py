"""The PyMC side: ops, the distribution, the building blocks and the standard models."""
