"""Heat, stocks and levels, and two problems from other tools."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot._examples.example import Example, posed, within
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Samples
from surefoot._problems.noise import Gaussian, Independent
from surefoot._problems.regions import Box
from surefoot._problems.systems import LinearSystem, NonlinearSystem


def _laws(*laws: tuple[Any, ...]) -> Independent:
    """Each is the name of a law of SciPy's, and its arguments. SciPy takes long to import."""
    from scipy import stats

    return Independent([getattr(stats, name)(*arguments) for name, *arguments in laws])


def thermostat() -> Example:
    kept = np.exp(-5 / 180)
    system = LinearSystem(
        kept,
        30 * (1 - kept),
        offset=5 * (1 - kept),
        noise=Gaussian(std=0.06),
        states=Box(15, 25),
        inputs=Points([0, 1]),
        names=["temperature"],
    )
    source = "A heater that is on or off for five minutes at a time."
    return posed(source, system, "G[0,96] comfy", {"comfy": Box(19.5, 20.5)}, [20])


def cold_night() -> Example:
    def f(x: Any, u: Any, t: int) -> Any:
        outdoors = 4 + 8 * np.cos(2 * np.pi * t / 96)
        return x + 0.03 * (outdoors - x) + 0.66 * u

    system = NonlinearSystem(
        f, noise=Gaussian(std=0.1), states=Box(15, 25), inputs=Box(0, 1), names=["temperature"]
    )
    source = "A heater must store warmth for a night that it cannot match."
    return posed(source, system, "G[0,96] comfy", {"comfy": Box(19, 22)}, [20], horizon=96)


def inventory() -> Example:
    shelf = Box(0, 12)
    system = NonlinearSystem(
        lambda x, u, w: x + u - w,
        noise=_laws(("poisson", 4)),
        states=shelf,
        inputs=Points(range(7)),
        integer=[0],
        names=["items"],
    )
    return posed(
        "A shelf neither runs out nor overflows.", system, "G[0,30] stocked", {"stocked": shelf}, [8]
    )


def fishery() -> Example:
    system = NonlinearSystem(
        lambda x, u, w: (x + 0.6 * x * (1 - x)) * (1 - u) * (1 + w),
        noise=Gaussian(std=0.15),
        states=Box(0, 2),
        inputs=Box(0.1, 0.5),
        names=["stock"],
    )
    source = "A share of a stock is caught each year, and the noise grows with the stock."
    return posed(source, system, "G[0,20] healthy", {"healthy": Box(0.4, 0.9)}, [0.6])


def reservoir() -> Example:
    system = NonlinearSystem(
        lambda x, u, w: np.clip(0.995 * x - u + w, 0, 50),
        noise=_laws(("gamma", 2, 0, 2.5)),
        states=Box(0, 50),
        inputs=Box(4.5, 9),
        names=["volume"],
    )
    return posed(
        "A reservoir that spills when full lasts a year.", system, "G[0,52] wet", {"wet": Box(20, 50)}, [50]
    )


def logged_tank() -> Example:
    noise = Samples(0.1 * np.random.default_rng(1).standard_t(4, 20_000))
    system = LinearSystem(0.95, 0.2, noise=noise, states=within(2), inputs=within(1), names=["level"])
    source = "A tank whose noise is known from a log, here drawn from a law with heavy tails."
    return posed(source, system, "G[0,50] level", {"level": within(0.7)}, [0])


def switched() -> Example:
    modes = [([[0.1, 0.9], [0.8, 0.2]], [0.3, 0.2]), ([[0.8, 0.2], [0.1, 0.9]], [0.2, 0.1])]
    system = NonlinearSystem(
        lambda x, u, w: np.where(w[0] > 0.5, *(np.array(A) @ x + np.array(std) * w[1:] for A, std in modes)),
        noise=_laws(("bernoulli", 0.7), ("norm",), ("norm",)),
        states=within(2, 2),
    )
    regions = {"target": Box([-1, -1], [0, 1]), "avoid": Box([1, 0], [2, 1])}
    source = "Random modes. IntervalMDPAbstractions.jl: examples/systems/linear_stochastically_switched.jl"
    return posed(source, system, "!avoid U target", regions, [0.6, 0.7], [-1.5, 0.5], horizon=10)


def fourteen_states() -> Example:
    cube = within(*np.ones(14))
    system = LinearSystem(0.8 * np.eye(14), noise=Gaussian(std=0.2), states=cube)
    return posed(
        "Independent axes, after StocHy's case for scaling.",
        system,
        "G[0,10] safe",
        {"safe": cube},
        np.zeros(14),
    )


ALL = (thermostat, cold_night, inventory, fishery, reservoir, logged_tank, switched, fourteen_states)
