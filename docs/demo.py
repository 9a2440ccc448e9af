"""Solves the paper's robot: fetch the package, then bring it to the collection point."""

import matplotlib.pyplot as plt

import surefoot as sf

system, spec, starts, _ = sf.examples.load("robot")
result = sf.synthesize(system, spec, at=starts)
print(result)
for start in starts:
    print(f"from {start}: {result.lower(start):.6f} <= P(success) <= {result.upper(start):.6f}")

runs = result.simulate(starts[1], runs=1000, seed=0)
print(runs)
runs.plot(runs=3)
plt.savefig("robot.png", dpi=100)
print("saved robot.png")
