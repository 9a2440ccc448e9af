"""The problems of ``surefoot.examples``."""
