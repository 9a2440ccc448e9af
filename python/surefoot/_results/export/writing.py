"""The two files of `Result.export_c`."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

from surefoot._problems.graph import Graph
from surefoot._results.choice import NOTHING
from surefoot._results.export import text
from surefoot._results.export.tables import Program
from surefoot._results.result import Result
from surefoot._support import display
from surefoot._support.archives import checked_path, replacing
from surefoot._support.checks import Array, show

#: A file of one of these names would hide a header of C's own.
_TAKEN = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|setjmp|signal|string|time"
    r"|std(arg|bool|def|int|io|lib)|wchar"
)


def _stem(path: Any) -> Path:
    stem = checked_path(path)
    stem = stem.with_suffix("") if stem.suffix in (".c", ".h") else stem
    if str(path).endswith(("/", "\\")) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", stem.name):
        raise ValueError(
            f"path is {str(path)!r}, but its last part names the C functions: use ASCII letters, digits and "
            "underscores, with a letter first, as in 'build/pilot'"
        )
    if _TAKEN.fullmatch(stem.name.lower()):
        raise ValueError(
            f"{stem.name}.h is a header of C's own: choose another name, such as {stem.name}_control"
        )
    return stem


def _summary(result: Result, x0: Array | None, repeat: bool, program: Program) -> dict[str, object]:
    system, told = result.system, result._rows()
    rows = {"task": told["task"], "horizon": told["horizon"]}
    rows |= {
        f"region {at + 1}": f"{name} = {result.spec.regions[name]}"
        for at, name in enumerate(result.spec.automaton.names)
    }
    rows |= {"states": f"{', '.join(map(system._name, range(system._n)))} in {system._state_box}"}
    rows |= {"inputs": system.inputs or "any" if system._m else "none"}
    if x0 is not None:
        rows["bounds"] = f"{display.bounds(result.lower(x0), result.upper(x0))} from {show(x0)}"
    elif result._starts is not None:
        starts = (str(row) for name, row in told.items() if "start" in name)
        rows["bounds"] = "; ".join(starts)
    else:
        rows["bounds"] = (
            f"they depend on the start, and are {result.gap:.3g} apart on average: see result.lower(x)"
        )
    if len(result._certificates) > 1:
        rows["starts"] = (
            "from another start, result.lower(x0) holds for this code once it is exported with that x0"
        )
    if repeat:
        rows["repeat"] = (
            "the task starts again each time that it is satisfied. The bounds are for the first round"
        )
    state = 8 + 16 * program.runs + 8 * system._n * bool(system.sensor)
    return rows | {"memory": f"{state} bytes of state, and about {program.size:,} bytes of constant tables"}


def export(result: Result, path: Any, repeat: bool, x0: Array | None) -> None:
    stem, program, system = (
        _stem(path),
        Program(result._prolonged if repeat else result, x0, repeat),
        result.system,
    )
    if x0 is not None and result.lower(x0) < NOTHING:
        warnings.warn(
            f"there is no guarantee from {show(x0)}: the lower bound is 0 there. Add it to at", stacklevel=3
        )
    feedback = result._grid.system._for_controller()["feedback"]
    features = program.features | {name for name, has in (("FEEDBACK", feedback), ("REPEAT", repeat)) if has}
    values = {
        "name": stem.name,
        "NAME": stem.name.upper(),
        "summary": text.comment(_summary(result, x0, repeat, program)),
        "given": "measurement" if system.sensor else "state",
        "after": "still the feedback's" if feedback else "the input nearest to zero",
        "states": system._n,
        "nx": len(system.sensor._matrix(system._n)) if system.sensor else system._n,
        "nu": system._m,
        "outputs": program.outputs,
        "names": program.names,
        "runs": program.runs,
        "typedefs": program.typedefs(),
        "data": "\n".join(program.blocks),
        "feedback": feedback and text.statements(Graph(**feedback)),
    }
    with replacing(stem.with_suffix(".h")) as header, replacing(stem.with_suffix(".c")) as source:
        header.write(text.filled("header.h.in", features, values).encode())
        source.write(text.filled("source.c.in", features, values).encode())
