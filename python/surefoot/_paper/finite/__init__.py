"""Finite models, and the paper's operators and analysis on them."""
