"""Solves the paper's robot on a grid, and a car with little noise by a tube."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import surefoot as sf


def show(name: str, result: sf.Result, start: Any) -> None:
    runs = result.simulate(start, runs=1000, seed=0)
    runs.plot(runs=3)
    plt.savefig(f"{name}.png", dpi=100)
    print(result, runs, f"saved {name}.png\n", sep="\n")


system, spec, starts, _ = sf.examples.load("robot")
show("robot", sf.synthesize(system, spec, at=starts), starts[1])

# At 1 m/s, it crosses a room with two obstacles within 20 s.
car = sf.NonlinearSystem(
    lambda x, u: x + 0.2 * np.array([np.cos(x[2]), np.sin(x[2]), u[0]]),
    noise=sf.Gaussian(std=0.02),
    states=sf.Box([0, 0, -np.pi], [10, 10, np.pi]),
    inputs=sf.Box(-1, 1),
    C=np.eye(3)[:2],
)
regions = {"goal": sf.Box([8, 8], [9.5, 9.5]), "obstacle": sf.Box([3, 0], [4, 5]) | sf.Ball([7, 5], 1)}
start = [1, 1, np.pi / 2]
show("car", sf.synthesize(car, sf.Specification("!obstacle U goal", regions), at=start, horizon=100), start)
