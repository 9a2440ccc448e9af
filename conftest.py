"""Names for the examples in docstrings, and settings for all tests."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytest
from hypothesis import settings

import surefoot as sf

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _surroundings(doctest_namespace: dict[str, Any]) -> Iterator[None]:
    doctest_namespace.update(np=np, sf=sf)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
