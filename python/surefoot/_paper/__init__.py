"""The paper's route: finite models, reduction and relations. ``docs/paper.md`` has its proof."""
