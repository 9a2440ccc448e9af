"""What every route of `synthesize` is given."""

from __future__ import annotations

from typing import Any, NamedTuple

from surefoot._problems.costs import Wish
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime


class Problem(NamedTuple):
    """The checked arguments of `synthesize`."""

    system: System
    spec: Specification
    horizon: int | None
    gap: float
    at: Array | None
    runtime: Runtime
    #: The user's specification. ``spec`` has its regions repeated along periodic states.
    stated: Specification | None = None
    #: None leaves the controller as it is found.
    wish: Wish | None = None

    @property
    def parts(self) -> dict[str, Any]:
        """What a certificate or a result keeps of it."""
        return {"system": self.system, "spec": self.spec, "horizon": self.horizon}
