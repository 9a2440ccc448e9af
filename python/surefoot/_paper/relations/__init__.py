"""Simulation relations: their conditions, and the search for one."""
