"""A system under a feedback of the user's own."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from surefoot._problems.graph import Builder, Graph
from surefoot._problems.systems import System


class ClosedLoop(System):
    """``x+ = f(x, clip(feedback(x))) + w``, as a system without inputs."""

    plant: System
    #: With the states in the place of a system's inputs, and the inputs in the place of its states.
    feedback: Graph

    def __init__(self, plant: System, feedback: Graph) -> None:
        if (len(feedback.outputs), feedback.inputs) != (plant._m, plant._n):
            raise ValueError("the feedback does not fit the system")
        self._set(plant=plant, feedback=feedback)
        self._set_common(plant._n, 0, plant.C, plant.noise, plant.states, None)

    @cached_property
    def _mean(self) -> Graph:
        builder, limits = Builder(), self.plant._input_box
        states = [builder.add("variable", at) for at in range(self._n)]
        inputs = builder.insert(self.feedback, [builder.constant(0)] * self.plant._m + states)
        for at, ends in enumerate(zip(limits.lower, limits.upper)):
            for kind, end in zip(("maximum", "minimum"), ends):
                if abs(end) < float("inf"):
                    inputs[at] = builder.add(kind, inputs[at], builder.constant(end))
        return builder.finish(builder.insert(self.plant._mean, states + inputs), 0)

    def _for_controller(self) -> dict[str, Any]:
        return {
            **self._for_core(),
            "inputs": vars(self.plant._input_box),
            "feedback": self.feedback._asdict(),
        }
