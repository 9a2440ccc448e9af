"""Results, controllers and simulations, with their plots and files."""
