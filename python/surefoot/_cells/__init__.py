"""The cell route. ``docs/soundness.md`` has its proof."""
