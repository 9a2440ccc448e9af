"""From a user's NumPy function to an expression graph."""
