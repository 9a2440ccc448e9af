"""Solves the paper's robot on a grid, and a car with little noise by a tube."""

from typing import Any

import matplotlib.pyplot as plt

import surefoot as sf


def show(name: str, result: sf.Result, start: Any) -> None:
    runs = result.simulate(start, runs=1000, seed=0)
    runs.plot(runs=3)
    plt.savefig(f"{name}.png", dpi=100)
    print(result, runs, f"saved {name}.png\n", sep="\n")


system, spec, starts, _ = sf.examples.load("robot")
show("robot", sf.synthesize(system, spec, at=starts), starts[1])

car = sf.examples.load("dubins")
show("car", sf.synthesize(car.system, car.spec, at=car.starts, horizon=car.horizon), car.starts[0])
