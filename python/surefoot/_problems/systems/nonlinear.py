"""Systems that are given by a function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.graph import Graph
from surefoot._problems.models.branches import Graphs
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Noise, checked_noise
from surefoot._problems.regions import Box, or_everything
from surefoot._problems.systems.base import Extras, System, checked_box, checked_inputs, labels_of
from surefoot._problems.tracing.recording import Calling, trace
from surefoot._support import checks
from surefoot._support.checks import Array

#: An ``f`` that takes ``t`` is traced for each step: at once for this many, and for at most this many.
_FIRST_STEPS, _MOST_STEPS = 300, 20_000


class NonlinearSystem(System):
    """The system ``x+ = f(x, u) + w``, or ``x+ = f(x, u, w)``, with output ``y = C x``.

    Parameters
    ----------
    f : callable
        Plain Python and NumPy code, or a discrete-time ``nlsys`` of python-control. It is traced: see
        ``docs/systems.md`` for what it may use. After ``x`` and ``u`` it may have parameters without defaults
        named ``w``, ``d`` and ``t``, in any order. With ``w``, the noise, it returns the next state and
        nothing is added. ``d`` is a disturbance. ``t`` is the step, an ``int`` from 0, and needs a
        ``horizon``.
    noise, states, inputs, C, disturbances, periodic, integer, names
        As for `LinearSystem`, but ``states`` is required, and None for ``inputs`` means no input.
    sensor : None
        Only a `LinearSystem` can have one.

    Examples
    --------
    >>> pendulum = NonlinearSystem(
    ...     lambda x, u: [x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0]) + u[0]],
    ...     noise=sf.Gaussian(std=[0, 0.05]), states=sf.Box([-4, -3], [4, 3]), inputs=sf.Box(-0.2, 0.2),
    ... )
    >>> pendulum.f([0, 1], [0.2])
    array([0.1, 1.2])
    """

    #: ``f`` at step 0, and at the later ones that are known if it takes ``t``.
    _traced: Graph
    _later: Graphs | None
    #: Traces another step. It holds the user's function, so it is not saved.
    _tracer: Callable[[int], Graph] | None

    def __init__(
        self,
        f: Callable[..., Any],
        *,
        noise: Noise,
        states: Box,
        inputs: Box | Points | None = None,
        C: ArrayLike | None = None,
        disturbances: Box | None = None,
        periodic: Sequence[int] = (),
        integer: Sequence[int] = (),
        sensor: None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function f(x, u), not {checks.describe(f)}")
        if sensor is not None:
            raise ValueError(
                "a sensor needs a LinearSystem: linearise f, and give a bound on what that leaves out as "
                "disturbances"
            )
        n, m = (
            checked_box("states", states).dimension,
            0 if inputs is None else checked_inputs(inputs).dimension,
        )
        calling = Calling.of(f, m)
        if ("d" in calling.names) != (disturbances is not None):
            raise ValueError(
                "f takes d, but disturbances is not given: pass disturbances=Box(lower, upper)"
                if disturbances is None
                else "disturbances is given, but f does not take one: write f(x, u, d)"
            )
        draws = checked_noise("noise", noise)._size if "w" in calling.names else 0
        labels = labels_of(f) if names is None and len(labels_of(f) or ()) == n else names
        self._set_common(
            n, m, C, noise, states, inputs, Extras(disturbances, periodic, integer, None, labels), draws
        )
        drawn = Box(self._trials.min(axis=0), self._trials.max(axis=0)) if draws else or_everything(None, 0)
        tracer = functools.partial(trace, f, calling, [states, self._input_box, self._pushes, drawn])
        self._set(_traced=tracer(0), _later=None, _tracer=None)
        if "t" in calling.names:
            self._set(_later=_traced_ahead(tracer), _tracer=tracer)
        self._check_model()

    @classmethod
    def _of_graphs(
        cls, graphs: Graphs, is_timed: bool, draws: int, extras: Extras, **parts: Any
    ) -> NonlinearSystem:
        """``parts`` are ``C``, ``noise``, ``states`` and ``inputs``."""
        system = cls._of(_traced=graphs[0], _later=graphs[1:] if is_timed else None, _tracer=None)
        n, m = parts["states"].dimension, parts["inputs"].dimension if parts["inputs"] else 0
        system._set_common(n, m, extras=extras, draws=draws, **parts)
        if any(
            (len(graph.outputs), graph.inputs) != (n, m + system._pushes.dimension + draws)
            for graph in graphs
        ):
            raise ValueError("the dynamics do not fit the system")
        return system

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_tracer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_later": None, "_tracer": None, **state})

    def f(
        self, x: ArrayLike, u: ArrayLike = (), *, w: ArrayLike = (), d: ArrayLike = (), t: int = 0
    ) -> Array:
        """The traced function at one state and input, and at ``w``, ``d`` and ``t`` if it takes them."""
        sizes = {"u": (u, self._m), "d": (d, self._pushes.dimension), "w": (w, self._draws)}
        rest = np.concatenate([checks.vector(name, *given) for name, given in sizes.items()])
        graph = self._over(checks.whole("t", t) + 1)._steps[-1]
        return graph.at(checks.vector("x", x, self._n)[None], rest[None])[0]

    @property
    def _steps(self) -> Graphs:
        return (self._traced, *(self._later or ()))

    @cached_property
    def _motion(self) -> Graphs:
        return self._steps[:1] if all(graph == self._traced for graph in self._steps) else self._steps

    def _over(self, horizon: int | None) -> Any:
        if self._later is None:
            return self
        if horizon is None or horizon > _MOST_STEPS:
            raise ValueError(
                f"f takes t, which needs a horizon of at most {_MOST_STEPS:,} steps: pass horizon=..."
            )
        later = list(self._later[: max(horizon - 1, 0)])
        for time in range(len(later) + 1, horizon):
            if self._tracer is None:
                raise ValueError(
                    f"f takes t, and a saved or pickled system knows only its first {time:,} steps: shorten "
                    "the horizon, or build the system from f again"
                )
            try:
                later.append(self._tracer(time))
            except Exception as error:
                raise ValueError(
                    f"f fails at t = {time}, within the horizon of {horizon}: {error.__cause__ or error}"
                ) from error
        system = self._with(_later=tuple(later))
        system._check_model()
        return system


def _traced_ahead(tracer: Callable[[int], Graph]) -> Graphs:
    """The steps from 1 on, up to one that fails. That is reported if a horizon reaches it."""
    graphs = []
    for time in range(1, _FIRST_STEPS):
        try:
            graphs.append(tracer(time))
        except Exception:
            break
    return tuple(graphs)
