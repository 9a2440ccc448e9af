"""Discrete-time systems."""

from surefoot._problems.systems.base import Extras, System
from surefoot._problems.systems.closed_loop import ClosedLoop
from surefoot._problems.systems.linear import LinearSystem
from surefoot._problems.systems.nonlinear import NonlinearSystem

__all__ = ["ClosedLoop", "Extras", "LinearSystem", "NonlinearSystem", "System"]
