"""What every route of `synthesize` is given."""

from __future__ import annotations

from typing import NamedTuple

from ._checks import Array
from ._runtime import Runtime
from ._specification import Specification
from ._systems import System


class Problem(NamedTuple):
    """The checked arguments of `synthesize`."""

    system: System
    spec: Specification
    horizon: int | None
    gap: float
    at: Array | None
    runtime: Runtime
