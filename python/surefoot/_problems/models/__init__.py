"""What a model may have beyond ``f(x, u) + w`` on a box. ``docs/models.md`` has the theory."""
