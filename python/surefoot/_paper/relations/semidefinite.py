"""Semidefinite programs for Clarabel, from plain functions that are affine in their variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from surefoot._support.checks import Array

Values = dict[str, Array]


class Program:
    """Constraints that are also affine in some parameters, whatever the variables.

    ``constraints(values, parameters)`` returns vectors, which must be nonnegative, and symmetric
    matrices, which must be positive semidefinite. It is sampled once. The variable ``"X"`` is
    symmetric, and only the first parameter may multiply variables.
    """

    def __init__(
        self,
        shapes: dict[str, tuple[int, ...]],
        parameters: int,
        constraints: Callable[[Values, Array], list[Array]],
    ) -> None:
        import clarabel
        from scipy import sparse

        self._shapes = shapes
        self._sizes = [s[0] * (s[0] + 1) // 2 if name == "X" else math.prod(s) for name, s in shapes.items()]
        count, units = sum(self._sizes), np.eye(parameters)
        parts = constraints(self._unpack(np.zeros(count)), 0 * units[0])
        self._cones = [
            (clarabel.NonnegativeConeT if part.ndim == 1 else clarabel.PSDTriangleConeT)(len(part))
            for part in parts
        ]
        corners = [np.tril_indices(len(part)) for part in parts]

        def sample(point: Array, at: Array) -> Array:
            pairs = zip(constraints(self._unpack(point), at), corners)
            return np.concatenate(
                [p if p.ndim == 1 else p[i, j] * np.where(i == j, 1, 2**0.5) for p, (i, j) in pairs]
            )

        def slopes(at: Array) -> Any:
            origin = sample(np.zeros(count), at)
            return sparse.csc_matrix(np.column_stack([sample(unit, at) - origin for unit in np.eye(count)]))

        self._constant = sample(np.zeros(count), 0 * units[0])
        self._shifts = np.column_stack([sample(np.zeros(count), unit) - self._constant for unit in units])
        self._slopes = slopes(0 * units[0]), slopes(units[0])

    def _unpack(self, point: Array) -> Values:
        values: Values = {}
        for (name, shape), part in zip(self._shapes.items(), np.split(point, np.cumsum(self._sizes))):
            if name == "X":
                values[name] = np.zeros(shape)
                values[name][np.tril_indices(shape[0])] = part
                values[name] += np.tril(values[name], -1).T
            else:
                values[name] = part.reshape(shape)
        return values

    def minimise(
        self, cost: dict[str, float], parameters: list[float], seconds: float | None = None
    ) -> Values | None:
        """The solver's best point for a weighted sum of variables. Nothing about it is proven."""
        import clarabel
        from scipy import sparse

        count = sum(self._sizes)
        if not np.isfinite(parameters).all():
            return None
        slopes = (1 - parameters[0]) * self._slopes[0] + parameters[0] * self._slopes[1]
        options = clarabel.DefaultSettings()
        options.verbose, options.max_iter, options.max_threads = False, 60, 1
        options.time_limit = np.inf if seconds is None else max(seconds, 1e-3)
        costs = np.concatenate(
            [np.full(size, cost.get(name, 0.0)) for name, size in zip(self._shapes, self._sizes)]
        )
        problem = (
            sparse.csc_matrix((count, count)),
            costs,
            -slopes,
            self._constant + self._shifts @ parameters,
            self._cones,
        )
        # The solver runs beside the calling thread, which can then answer Ctrl-C.
        worker = ThreadPoolExecutor(1)
        try:
            solution = worker.submit(lambda: clarabel.DefaultSolver(*problem, options).solve()).result()
        except BaseException as error:
            # The solver panics when an eigenvalue routine fails on a badly scaled problem.
            if type(error).__name__ != "PanicException":
                raise
            return None
        finally:
            worker.shutdown(wait=False)
        return None if "Infeasible" in str(solution.status) else self._unpack(np.array(solution.x))
