"""A system under a feedback of the user's own."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from surefoot._problems.graph import Builder, Graph
from surefoot._problems.models.branches import Graphs
from surefoot._problems.models.points import Points
from surefoot._problems.systems.base import Extras, System


class ClosedLoop(System):
    """A plant under ``u = clip(feedback(x))``, as a system without inputs.

    With a sensor the feedback gets the estimate, and `_motion` only steers searches.
    """

    plant: System
    #: With the states in the place of a system's inputs, and the inputs in the place of its states.
    feedback: Graph

    def __init__(self, plant: System, feedback: Graph) -> None:
        if (len(feedback.outputs), feedback.inputs) != (plant._m, plant._n):
            raise ValueError("the feedback does not fit the system")
        self._set(plant=plant, feedback=feedback)
        extras = Extras(*(vars(plant)[name] for name in Extras._fields))
        self._set_common(plant._n, 0, plant.C, plant.noise, plant.states, None, extras, plant._draws)

    def _inputs(self, builder: Builder, states: list[int]) -> list[int]:
        """The nodes of the admissible input that is nearest to the feedback's."""
        limits = self.plant._input_box
        inputs = builder.insert(self.feedback, [builder.constant(0)] * self.plant._m + states)
        for at, ends in enumerate(zip(limits.lower, limits.upper)):
            for kind, end in zip(("maximum", "minimum"), ends):
                if abs(end) < float("inf"):
                    inputs[at] = builder.add(kind, inputs[at], builder.constant(end))
        return (
            self.plant.inputs._nearest(builder, inputs) if isinstance(self.plant.inputs, Points) else inputs
        )

    @cached_property
    def _motion(self) -> Graphs:
        def closed(graph: Graph) -> Graph:
            builder, others = Builder(), graph.inputs - self.plant._m
            variables = builder.variables(self._n + others)
            states = variables[: self._n]
            return builder.finish(
                builder.insert(graph, states + self._inputs(builder, states) + variables[self._n :]), others
            )

        return tuple(map(closed, self.plant._motion))

    @property
    def _plant(self) -> System:
        return self.plant

    def _for_controller(self) -> dict[str, Any]:
        builder, m = Builder(), self.plant._m
        feedback = self.feedback
        if isinstance(self.plant.inputs, Points):
            feedback = builder.finish(self._inputs(builder, builder.variables(m + self._n)[m:]), self._n)
        return {
            **self.plant._for_controller(),
            "dynamics": self._mean._asdict(),
            "feedback": feedback._asdict(),
        }
