"""What all systems have, and what the routes ask of one."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surefoot._problems.graph import Graph
from surefoot._problems.models import wholes
from surefoot._problems.models.branches import Branch, Graphs, split, with_noise
from surefoot._problems.models.points import Points
from surefoot._problems.models.relays import relayed
from surefoot._problems.models.samples import Noise, checked_noise
from surefoot._problems.models.sensor import Sensor
from surefoot._problems.noise import Disturbance
from surefoot._problems.regions import Box, or_everything, sample
from surefoot._support import checks, display
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen

#: The draws by which the size of the noise is judged.
_TRIALS = 2000


class Extras(NamedTuple):
    """The optional parts of a system. Up to format version 3 there were none."""

    disturbances: Any = None
    periodic: Any = ()
    integer: Any = ()
    sensor: Any = None
    names: Any = None


class System(Frozen):
    """``x+ = f(x, u, d, t) + w``, or ``f(x, u, d, t, w)``, and ``y = C x``."""

    C: Array
    noise: Noise
    states: Box | None
    inputs: Box | Points | None
    disturbances: Box | None
    periodic: tuple[int, ...]
    integer: tuple[int, ...]
    sensor: Sensor | None
    names: tuple[str, ...] | None
    _m: int
    #: The entries of the noise that ``f`` takes. If 0, the noise is added.
    _draws: int

    def _set_common(
        self, n: int, m: int, C: Any, noise: Any, states: Any, inputs: Any, extras: Extras, draws: int = 0
    ) -> None:
        output = np.eye(n) if C is None else checks.matrix("C", C, column=n == 1)
        if output.shape == (n, 1):
            output = output.T.copy()
        if output.shape[1] != n or output.size == 0:
            raise ValueError(f"C has shape {output.shape} but there are {n} states: C needs {n} columns")
        for name, given, size in (("states", states, n), ("inputs", inputs, m)):
            if (
                given is not None
                and (checked_inputs(given) if name == "inputs" else checked_box(name, given)).dimension
                != size
            ):
                raise ValueError(
                    f"{name} has dimension {given.dimension} but the system has {size} {name}: match them"
                )
        if states is not None and (states.lower == states.upper).any():
            raise ValueError(f"states is flat: {states} needs lower below upper along every axis")
        self._set(
            C=output, noise=checked_noise("noise", noise), states=states, inputs=inputs, _m=m, _draws=draws
        )
        self._set(**_checked_extras(extras, self._state_box)._asdict())
        _ = self._drawn

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{**Extras()._asdict(), "_draws": 0, **state})

    def __getstate__(self) -> dict[str, Any]:
        return self._uncached()

    def _check_model(self) -> None:
        """Refuses what no route can take. Call it once the dynamics are there."""
        if self.integer:
            points = self.inputs.rows.T if isinstance(self.inputs, Points) else [0.5] * self._m
            variables = [axis in self.integer for axis in range(self._n)] + [*map(wholes.is_whole, points)]
            variables += [False] * self._pushes.dimension + wholes.whole_entries(self._drawn)
            kept = np.all([wholes.whole_outputs(graph, variables) for graph in self._with_noise], axis=0)
            for axis in (axis for axis in self.integer if not kept[axis]):
                raise ValueError(
                    f"{self._name(axis)} is in integer, but the model can make it a fraction: build it from "
                    "whole numbers (integer states, Points for inputs, and a discrete law), or round it "
                    "with np.floor or np.round in f(x, u, w)"
                )

    @property
    def _n(self) -> int:
        return self.C.shape[1]

    def _name(self, axis: int) -> str:
        return f"x[{axis}]" if self.names is None else self.names[axis]

    @property
    def _state_box(self) -> Box:
        return or_everything(self.states, self._n)

    @property
    def _input_box(self) -> Box:
        return self.inputs._hull if isinstance(self.inputs, Points) else or_everything(self.inputs, self._m)

    @property
    def _pushes(self) -> Box:
        return or_everything(self.disturbances, 0)

    @property
    def _rest(self) -> Array:
        """The admissible input that is nearest to 0."""
        if isinstance(self.inputs, Points):
            return self.inputs.rows[np.linalg.norm(self.inputs.rows, axis=1).argmin()]
        return self._input_box._rest

    @property
    def _seams(self) -> list[tuple[int, tuple[float, float]]]:
        return [(axis, (self._state_box.lower[axis], self._state_box.upper[axis])) for axis in self.periodic]

    def _as_states(self, name: str, rows: Array) -> Array:
        for axis in (axis for axis in self.integer if not wholes.is_whole(rows[:, axis])):
            raise ValueError(
                f"{name} has a fraction for {self._name(axis)}, which is in integer: give a whole number"
            )
        return self._wrapped(rows)

    def _wrapped(self, rows: Array) -> Array:
        """As ``wrapped`` in ``src/region.rs`` does it."""
        rows = rows.copy() if self.periodic else rows
        for axis, (low, high) in self._seams:
            x = rows[:, axis]
            turned = np.where((low <= x) & (x < high), x, low + (x - low) % (high - low))
            x[:] = np.where(turned >= high, low, turned)
        return rows

    @property
    def _motion(self) -> Graphs:
        """``f`` for each time, or for all. Its variables are ``x``, ``u``, ``d``, and any ``w``."""
        raise NotImplementedError

    def _over(self, horizon: int | None) -> Any:
        """The same system, for the steps of this horizon."""
        return self

    @cached_property
    def _drawn(self) -> Disturbance:
        """The noise as it is drawn."""
        return self.noise._disturbance(self._draws or self._n)

    @property
    def _with_noise(self) -> Graphs:
        return self._motion if self._draws else tuple(map(with_noise, self._motion))

    @property
    def _has_extras(self) -> bool:
        return not self._drawn.is_plain or not self._is_steady

    @property
    def _is_steady(self) -> bool:
        """Whether its states and its time are plain, and only noise disturbs it."""
        return not (self.disturbances or self.periodic or self.integer or len(self._motion) > 1)

    @cached_property
    def _branches(self) -> list[Branch]:
        if not self._draws and not self._has_extras:
            return [Branch(1.0, (self._mean,), [], self._drawn, np.tile([-np.inf, np.inf], (self._n, 1)))]
        found = split(self._with_noise, self._drawn, self.periodic, self._has_extras)
        if not self._has_extras and not (len(found) == 1 and found[0].is_plain):
            found = split(self._with_noise, self._drawn, self.periodic, True)

        def with_relay(branch: Branch) -> Branch:
            graphs, relay = relayed(branch.graphs, self._n + self._m + self._pushes.dimension)
            return branch._replace(graphs=graphs, relay=relay)

        # A relay's lattice would blur whole numbers, and knows no coordinates but the states'.
        return [own if self.integer or own.noise.directions.size else with_relay(own) for own in found]

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it is ``x+ = _mean(x, u) + _disturbance``. If not, those two only steer searches."""
        return not self._has_extras and (
            not self._draws or (len(self._branches) == 1 and self._branches[0].is_plain)
        )

    @property
    def _has_draws(self) -> bool:
        """Whether some noise must be cut into pieces anew for each action."""
        return any(branch.sources and not branch.relay for branch in self._branches)

    @cached_property
    def _trials(self) -> Array:
        return self._drawn.typical(_TRIALS, np.random.default_rng(0))

    def _calm(self, graph: Graph, keeps_pushes: bool = False) -> Graph:
        """One of `_motion` with the noise at about its mean, and the disturbances in their middle."""
        mean, first = self._trials.mean(axis=0), self._n + self._m
        values = (
            {} if keeps_pushes else dict(enumerate(self._pushes.lower / 2 + self._pushes.upper / 2, first))
        )
        if self._draws:
            return graph.fixed(values | dict(enumerate(mean, first + self._pushes.dimension)))
        return graph.fixed(values).shifted(mean)

    @cached_property
    def _mean(self) -> Graph:
        """The next state before the noise, moved by the noise's ``mean``."""
        if not self._is_plain:
            return self._calm(self._motion[0])
        return self._branches[0].graphs[0] if self._draws else self._motion[0].shifted(self._drawn.mean)

    def _scatter(self, states: Array) -> Array:
        """About the covariance that noise and disturbances give to a step from these states."""
        random, found = np.random.default_rng(0), []
        x, u = random.choice(states, _TRIALS), sample(self._input_box, _TRIALS, random)
        d, motion = sample(self._pushes, _TRIALS, random), self._motion
        for graph in motion[:: 1 + len(motion) // 8]:
            with np.errstate(all="ignore"):
                drawn = (
                    graph.at(x, np.hstack([u, d, self._trials]))
                    if self._draws
                    else graph.at(x, np.hstack([u, d])) + self._trials
                )
                errors = drawn - self._calm(graph).at(x, u)
                errors[np.abs(errors) < 1e-13 * np.abs(drawn)] = 0
            found.append(np.nan_to_num(errors, posinf=0, neginf=0).clip(-1e100, 1e100))
        errors = np.vstack(found)
        return errors.T @ errors / len(errors)

    @cached_property
    def _disturbance(self) -> Disturbance:
        if self._is_plain:
            return self._branches[0].noise if self._draws else self._drawn
        n, std = (
            self._n,
            np.sqrt(np.diag(self._scatter(sample(self._state_box, _TRIALS, np.random.default_rng(0))))),
        )
        return Disturbance(np.zeros(n), std.tolist(), np.zeros((0, n)), [False] * n, std)

    def _for_core(self) -> dict[str, Any]:
        return {
            "output": self.C,
            "states": vars(self._state_box),
            "seams": self._seams,
            "inputs": vars(self._input_box),
        }

    def _for_controller(self) -> dict[str, Any]:
        points = self.inputs.rows if isinstance(self.inputs, Points) else np.zeros((0, self._m))
        return {
            **self._for_core(),
            "dynamics": self._mean._asdict(),
            "points": points,
            "feedback": None,
            "filter": None,
        }

    @property
    def _plant(self) -> System:
        """The system without any feedback that is built in."""
        return self

    def _rows(self) -> dict[str, object]:
        extras = {name: vars(self)[name] for name in Extras._fields if vars(self)[name]}
        return {
            "C": show(self.C),
            "noise": self.noise,
            "states": self.states,
            "inputs": self.inputs,
            **extras,
        }

    def __repr__(self) -> str:
        sizes = map(display.count, (self._n, self._m, len(self.C)), ("state", "input", "output"))
        return f"<{type(self).__name__}: {', '.join(sizes)}, {self.noise}>"

    def _repr_html_(self) -> str:
        return display.table(type(self).__name__, self._rows())


def checked_box(name: str, box: object) -> Box:
    return checks.instance(name, box, Box, "a Box(lower, upper)")


def checked_inputs(inputs: object) -> Box | Points:
    if not isinstance(inputs, Box | Points):
        raise TypeError(
            "inputs must be a Box(lower, upper), or Points([...]) for a finite set of them, not "
            f"{checks.describe(inputs)}"
        )
    return inputs


def labels_of(model: object) -> list[str] | None:
    """The names that a user gave to the states of a python-control model."""
    labels = getattr(model, "state_labels", None) or []
    return None if labels == [f"x[{at}]" for at in range(len(labels))] else list(labels)


def _axes(name: str, given: Any, n: int) -> tuple[int, ...]:
    listed = np.ravel(np.array([] if given is None else given, dtype=object))
    if any(isinstance(axis, str | bool | np.bool_) for axis in listed):
        raise TypeError(f"{name} must list the numbers of states, such as [0], not {checks.describe(given)}")
    return tuple(sorted({checks.whole(f"an entry of {name}", axis, 0, n - 1) for axis in listed}))


def _checked_extras(extras: Extras, states: Box) -> Extras:
    (pushes, *_, sensor, names), n = extras, states.dimension
    periodic, integer = _axes("periodic", extras.periodic, n), _axes("integer", extras.integer, n)
    if pushes is not None and not checked_box("disturbances", pushes)._is_bounded:
        raise ValueError(f"disturbances is {pushes}: it must be bounded. Make what is not a noise")
    for axis in periodic:
        ends = [states.lower[axis], states.upper[axis]]
        if not np.isfinite(ends).all() or (axis in integer and not wholes.is_whole(ends)):
            kind = "whole numbers" if axis in integer else "finite"
            raise ValueError(
                f"state {axis} is periodic, so its sides of states are one period apart: they must be {kind}"
            )
    for axis in (axis for axis in integer if np.ceil(states.lower[axis]) > states.upper[axis]):
        raise ValueError(f"state {axis} is in integer, but states holds no whole number there: widen it")
    if names is not None:
        names = tuple(np.ravel(np.array(names, dtype=object)))
        if len(names) != n or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"names must be {display.count(n, 'text')}, one for each state, not "
                f"{checks.describe(extras.names)}"
            )
        names = tuple(name.encode(errors="replace").decode() for name in names)
    if sensor is not None:
        checks.instance("sensor", sensor, Sensor, "a Sensor(noise=..., C=...)")._matrix(n)
    return Extras(pushes, periodic, integer, sensor, names)
