"""The standard problems as plants, built from their data alone."""

import json
from importlib import resources

import numpy as np

from .logic import Monitor
from .monte_carlo import Plant

CASES = json.loads(resources.files("surefoot").joinpath("_examples/cases.json").read_text())


def _is(name):
    return ("name", name.lstrip("!"), not name.startswith("!"))


def _until(a, b):
    return ("U", _is(a), _is(b))


TREES = {
    "((!obs & !col) U pac) & (!obs U col)": (
        "&",
        ("U", ("&", _is("!obs"), _is("!col")), _is("pac")),
        _until("!obs", "col"),
    ),
    "F G[0,2] k": ("F", ("G[]", 0, 2, _is("k"))),
    "F(p1 & (!p2 U p3))": ("F", ("&", _is("p1"), _until("!p2", "p3"))),
    "p1 & X p1 & X X p1 & X X X p1 & X X X X p1 & X X X X X p1": ("G[]", 0, 5, _is("p1")),
    "G[0,6] safe": ("G[]", 0, 6, _is("safe")),
    "G[0,10] safe": ("G[]", 0, 10, _is("safe")),
}


def plant(name):
    case = CASES[name]
    noise, n = case["noise"], len(case.get("A", case.get("f")))
    gain, C = np.array(noise.get("gain", np.eye(n))), np.array(case.get("C", np.eye(n)))
    std = np.sqrt(np.diag(noise["cov"])) if "cov" in noise else noise.get("std", np.ones(gain.shape[1]))

    def advance(x, u, random):
        w = gain @ random.normal(noise.get("mean", 0), std, (x.shape[1], gain.shape[1])).T
        if "A" in case:
            return case["A"] @ x + case["B"] @ u + np.reshape(case.get("offset", [0]), (-1, 1)) + w
        scope = {"sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan, **case["params"]}
        scope |= {
            f"{letter}{i + 1}": row for letter, rows in (("x", x), ("u", u)) for i, row in enumerate(rows)
        }
        return [eval(entry, scope) for entry in case["f"]] + w

    def letters(x):
        y = x @ C.T
        holds = [
            np.any([((low <= y) & (y <= high)).all(axis=1) for low, high in boxes], axis=0)
            for boxes in case["regions"].values()
        ]
        return sum(hold.astype(int) << bit for bit, hold in enumerate(holds))

    tree = TREES.get(case["formula"]) or _until(*case["formula"].split(" U "))
    anywhere = (-np.inf, np.inf)
    return Plant(
        advance,
        letters,
        Monitor(tree, list(case["regions"])),
        case["states"] or anywhere,
        case["inputs"] or anywhere,
    )
