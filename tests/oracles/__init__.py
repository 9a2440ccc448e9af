"""References that share no code with surefoot."""
