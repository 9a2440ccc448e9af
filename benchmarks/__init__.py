"""``python -m benchmarks`` measures everything in ``docs/benchmarks.md``."""
