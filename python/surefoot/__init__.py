"""Controllers for stochastic systems and temporal-logic tasks, with proven bounds.

Describe a `LinearSystem` or `NonlinearSystem` and a `Specification`, then call `synthesize`.
"""

from surefoot import examples
from surefoot._core import __version__
from surefoot._paper.finite.analysis import BoundCurves, HittingTimes, bound_curves, hitting_times
from surefoot._paper.finite.models import FiniteModel, GridModel, abstract
from surefoot._paper.finite.operators import Solution, solve
from surefoot._paper.reduction import Reduction, reduce
from surefoot._paper.relations.relation import Relation, Tradeoff, relate, tradeoff
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Samples
from surefoot._problems.models.sensor import Sensor
from surefoot._problems.noise import Gaussian, Independent, Uniform
from surefoot._problems.regions import Ball, Box, Polytope, Region
from surefoot._problems.specification import Automaton, Specification
from surefoot._problems.systems import LinearSystem, NonlinearSystem
from surefoot._results import released as _released
from surefoot._results.controller import Controller
from surefoot._results.files import load
from surefoot._results.result import Result
from surefoot._results.simulation import Simulation
from surefoot._support.runtime import Progress
from surefoot._verbs.synthesis import synthesize
from surefoot._verbs.verification import verify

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
    "Points",
    "Polytope",
    "Progress",
    "Reduction",
    "Region",
    "Relation",
    "Result",
    "Samples",
    "Sensor",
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
    "verify",
]

_released.forward_moved_modules()
for _name in set(__all__) - {"__version__", "examples"}:
    if isinstance(_public := globals()[_name], type):
        _public.__module__ = __name__
