"""What the routes have in common: the certificate that each returns, and grids."""
