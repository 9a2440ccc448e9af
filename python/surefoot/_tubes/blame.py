"""Where a tube's risk lies, in the user's terms."""

from __future__ import annotations

from surefoot._support.checks import show
from surefoot._support.runtime import Runtime
from surefoot._tubes.certificate import Tube

_CAUSES = {
    "branch": "that f, or the feedback, switches or saturates",
    "range": "that the error leaves the range on which f is nearly linear",
    "tails": "of a draw from the noise's far tails, or beyond its samples",
}


def _event(tube: Tube, cause: str, index: int, upper: bool) -> str:
    side = "upper" if upper else "lower"
    if cause in ("state", "input"):
        box = tube.system._state_box if cause == "state" else tube.system._input_box
        limit = (box.upper if upper else box.lower)[index]
        name = tube.system._name(index) if cause == "state" else f"u[{index}]"
        if cause == "state" and index in tube.system.periodic:
            return (
                f"that {name} crosses its seam, where f or a region is not periodic, or turns more than once"
            )
        return f"that {name} passes its {side} limit of {limit:g}"
    if cause in _CAUSES:
        return _CAUSES[cause]
    regions = tube.spec.regions
    shapes = [(name, part) for name in tube.spec.automaton.names for part in regions[name]._parts()]
    name, part = shapes[index]
    region = repr(name) + (f" (its part {part})" if len(regions[name]._parts()) > 1 else "")
    return f"of being {cause} {region}"


def blame(tube: Tube) -> str:
    shares, start = tube.plant.shares(Runtime(1), tube.tree()), show(tube.path[0])
    cause, index, upper, risk, step = max(
        shares, key=lambda share: share[3], default=("task", 0, False, 0, 0)
    )
    if cause == "task":
        return f"No path from {start} was found that satisfies the task: check the regions and the horizon."
    if cause == "undefined":
        return f"On the tube from {start}, f is undefined, or too far from linear, at step {step}."
    is_void = sum(share[3] for share in shares) >= 1
    is_hurried = is_void and tube.system._m and len(tube.path) > 0.9 * (tube.horizon or float("inf"))
    advice = " It takes the whole horizon, so a longer one may help." if is_hurried else ""
    size = f"{risk:.2g} in all" if not is_void else "enough to void the proof"
    return (
        f"The largest risk of the tube from {start} is the one {_event(tube, cause, index, upper)}: {size}, "
        f"and most at step {step}.{advice}"
    )
