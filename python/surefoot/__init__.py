"""Controllers for stochastic systems and temporal-logic tasks, with proven bounds.

Describe a `LinearSystem` or `NonlinearSystem` and a `Specification`, then call `synthesize`.
"""

from . import examples
from ._analysis import BoundCurves, HittingTimes, bound_curves, hitting_times
from ._controller import Controller
from ._core import __version__
from ._files import load
from ._models import FiniteModel, GridModel, abstract
from ._noise import Gaussian, Independent, Uniform
from ._reduction import Reduction, reduce
from ._regions import Ball, Box, Polytope, Region
from ._relation import Relation, Tradeoff, relate, tradeoff
from ._result import Result
from ._runtime import Progress
from ._simulation import Simulation
from ._solve import Solution, solve
from ._specification import Automaton, Specification
from ._synthesis import synthesize
from ._systems import LinearSystem, NonlinearSystem

__all__ = [
    "Automaton",
    "Ball",
    "BoundCurves",
    "Box",
    "Controller",
    "FiniteModel",
    "Gaussian",
    "GridModel",
    "HittingTimes",
    "Independent",
    "LinearSystem",
    "NonlinearSystem",
    "Polytope",
    "Progress",
    "Reduction",
    "Region",
    "Relation",
    "Result",
    "Simulation",
    "Solution",
    "Specification",
    "Tradeoff",
    "Uniform",
    "__version__",
    "abstract",
    "bound_curves",
    "examples",
    "hitting_times",
    "load",
    "reduce",
    "relate",
    "solve",
    "synthesize",
    "tradeoff",
]
