"""The tube route. ``docs/tubes.md`` has its proof."""
