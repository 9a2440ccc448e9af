"""The automatic mode of the cell method. It chooses grids and actions, and no bound rests on its choices."""
