"""``python -m tests.mutations`` drops each error term in turn, and checks that some test then fails.

It works on a copy of the project. Name some terms to try only those.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "python/surefoot/"
CELLS, LAWS = "tests/cells/test_cells.py", "tests/problems/test_laws.py"
SOLVE, FINITE, RELATIONS = (f"tests/paper/test_{name}.py" for name in ("solve", "finite", "relations"))
TIES = "tests/cells/test_ties.py"
PROOF, VERIFY = "tests/tubes/test_proof.py", "tests/verbs/test_verify.py"
CLAIMS, FORMS, LEDGER, TUBE, SOURCES, SPREAD = (
    f"src/tube/proof/{name}.rs" for name in ("claims", "forms", "ledger", "mod", "sources", "spread")
)

COVERS, FIELD, KERNEL, MOVES, READING, SMOOTHING = (
    f"src/slopes/proof/{name}.rs" for name in ("covers", "field", "kernel", "moves", "reading", "smoothing")
)
CHOICES = "src/slopes/proof/choices.rs"
EXPECTATION, LANDING, PIECES = (
    f"src/slopes/proof/branch/{name}.rs" for name in ("expectation", "landing", "pieces")
)
MODELS, TERMS = PACKAGE + "_problems/models/", "tests/models/test_terms.py"
BANDS = "tests/models/test_plants.py::test_a_band_holds_the_whole_law_as_often_as_it_says"
SPLITS, SENSOR = (
    f"tests/models/test_use.py::test_{name}"
    for name in ("only_a_task_that_falls_apart_is_split", "a_sensor_costs_what_the_bound_says")
)
COSTS = "tests/verbs/test_costs.py::test_the_proof_is_of_the_cheaper_policy"
QUIET = "tests/cells/test_quiet_axes.py::test_a_face_that_an_image_only_touches_counts"
LEAVING = "tests/cells/test_quiet_axes.py::test_leaving_the_states_fails"
WARM, ARRAYS = (
    f"tests/cells/test_slopes.py::test_{name}"
    for name in ("values_from_another_policy_are_no_proof", "the_arrays_hold_on_whole_cells")
)

#: The file, its text, the wrong text, and the tests that should notice. None is those of Rust.
MUTATIONS = {
    "a given policy on flat cells": (
        "src/backup/cell/reading.rs",
        "let given = Vec::from_iter((first..first + out.len())",
        "let given = Vec::from_iter((first..first)",
        COSTS,
    ),
    "a given policy with slopes": (
        MOVES,
        "moves.steering.given(stage, self.steps.cell)",
        "moves.steering.given(stage, self.steps.cell).filter(|_| false)",
        COSTS,
    ),
    "a given policy's time": ("src/policy.rs", "{ time * locations.len() }", "{ 0 * time }", COSTS),
    "a band of no width": (
        "src/noise.rs",
        "if !table.band.is_empty());",
        "if table.band.len() == 1);",
        TERMS,
    ),
    "a rounded quotient": ("src/dynamics/enclosure.rs", " && !is_open", " && (is_open || true)", TERMS),
    "a rest by a fraction": (PACKAGE + "_problems/tracing/library.py", "or b % 1 == 0", "or True", TERMS),
    "mass near a threshold": (MODELS + "branches.py", " * (np.diff(outcome) == 0)", "", TERMS),
    "a band's share of the risk": (
        MODELS + "samples.py",
        "shares / shares.sum()",
        "shares / shares.max()",
        BANDS,
    ),
    "a band between its ranks": (
        MODELS + "samples.py",
        "np.append(0, least)",
        "np.append(least, least[-1])",
        BANDS,
    ),
    "a task that ties parts together": (MODELS + "factors.py", "q != self.core.accepting)", "False)", SPLITS),
    "a part that finishes early": (
        MODELS + "groups.py",
        "can_leave and not share(own).is_last",
        "False",
        TERMS,
    ),
    "a seam that f notices": (
        MODELS + "seams.py",
        "all(repeats(graph, axis) for graph in system._motion)",
        "True",
        TERMS,
    ),
    "a sensor's noise": (PACKAGE + "_tubes/model.py", "-C, np.eye(len(C))", "-C, 0 * np.eye(len(C))", SENSOR),
    "rows rounded to the lattice": (
        "src/kernel/stencil.rs",
        "(entry.round() + far",
        "(entry.trunc() + far",
        None,
    ),
    "a band's width": ("src/slopes/proof/measure.rs", "band[first..=last]", "band[first..first]", None),
    "a band beyond the samples": (
        KERNEL,
        "(f64::NEG_INFINITY, f64::INFINITY), 1.0",
        "measure.support(), 1.0",
        None,
    ),
    "beyond the extended grid": (LANDING, "{ outside } else { 0.0 }", "{ outside } else { outside }", TERMS),
    "a clip within a cell": (LANDING, "*slope * stand.offset", "0.0 * stand.offset", TERMS),
    "the letter at a clip": (
        LANDING,
        "Span::closed(pin, pin)",
        "Span::closed(pin + 1e-9, pin + 1e-9)",
        TERMS,
    ),
    "a draw within its box": (PIECES, "reach[axis] += own[axis]", "reach[axis] += 0.0", TERMS),
    "a draw's cell": (PIECES, "reach[axis] + self.still[axis]", "reach[axis]", TERMS),
    "a draw's mean": (PIECES, "column[axis].abs() * mean.width()", "0.0 * mean.width()", TERMS),
    "summed leans": (EXPECTATION, "self.plane.value - self.leans", "self.plane.value + self.leans", TERMS),
    "every disturbance": (
        MOVES,
        "self.pushes.cover(&mut pushes, &self.halves).0",
        "self.pushes.pick(&mut pushes).0",
        TERMS,
    ),
    "the dynamics of each step": (
        "src/slopes/iteration.rs",
        "self.backup.enter(time,",
        "self.backup.enter(0,",
        TERMS,
    ),
    "a hidden state's first draw": (
        TUBE,
        "spread.draw_first(&model.fresh, &noise.normal, &model.radii);",
        "",
        TERMS,
    ),
    "a first draw's ends": (
        TUBE,
        "&model.radii);\n            ledger.add(Cause::Tails, tails);",
        "&model.radii);",
        TERMS,
    ),
    "a tube's disturbances": (TUBE, "form.radius += radius)", "form.radius += 0.0 * radius)", TERMS),
    "another turn": (TUBE, "0.499 * (high - low)", "499.0 * (high - low)", TERMS),
    "tied laws": (SOURCES, "tied: tied[axis],", "tied: 1.0,", TERMS),
    "the extremes of a band": (SOURCES, "[form(-1.0), form(1.0)]", "[form(0.0), form(0.0)]", None),
    "a clamped draw": (SOURCES, "cdf[0] + band[0] + 1.0", "cdf[0] + 1.0", None),
    "noise that is rounded to nothing": (
        PACKAGE + "_cells/bounds.py",
        "_TRACE = 1e-200",
        "_TRACE = 0.0",
        TIES,
    ),
    "planes that cross": (FIELD, "high.under(&low.slopes, halves)", "high.value", None),
    "a step up": (KERNEL, "push(above + doubt)", "push(doubt)", None),
    "a step down": (KERNEL, "push(below + doubt)", "push(doubt)", None),
    "a ramp's sag": (KERNEL, "push((to - from) * (mass", "push(0.0 * (mass", None),
    "a step between knots": (KERNEL, "(measure.doubt(from - slip, to + slip),", "(0.0,", None),
    "a slope between knots": (KERNEL, "push(2.0 * measure.doubt", "push(0.0 * measure.doubt", None),
    "means beyond the planes' lattice": (KERNEL, "|mass| outside * mass", "|_| outside", None),
    "jumps of other slopes": (SMOOTHING, "twist[lane] += (", "twist[lane] += 0.0 * (", None),
    "other slopes along a chord": (SMOOTHING, "(right - left).abs() / 2.0", "0.0", None),
    "the linear form's rest": (
        "src/dynamics/linear.rs",
        "far = far + change *",
        "far = far + Interval::ZERO *",
        None,
    ),
    "the image's rest": (READING, "p[axis].abs() * image.radius[axis]", "0.0", None),
    "a box of inputs": (READING, "plane.value -= lean.abs()", "plane.value -= 0.0", None),
    "other slopes over the image": (READING, "(slope - p[axis]).abs() * part.half", "0.0", None),
    "other slopes of other inputs": (
        CHOICES,
        "smaller(least, plane.under(&best.0.slopes, halves))",
        "smaller(least, plane.value)",
        None,
    ),
    "digits of a narrow cell": (KERNEL, "rows[0].constant -=", "rows[0].constant -= 0.0 *", None),
    "halves that cover the inputs": (COVERS, "= (middle, middle)", "= (middle, right[input].high)", None),
    "a grid that covers the states": (
        COVERS,
        "let whole = shift + term(axis)",
        "let whole = term(axis)",
        None,
    ),
    "inputs after the third": ("src/slopes/proof/images.rs", "+= slope.abs()", "+= 0.0", None),
    "a changing policy": ("src/slopes/iteration.rs", "self.forget(rows);", "", WARM),
    "a plane's worst corner": (
        "src/slopes/mod.rs",
        "plane.value - plane.tilt(&cell.halves)",
        "plane.value",
        ARRAYS,
    ),
    "a rounded sum without noise": ("src/dynamics/lone.rs", "range = owned.hull(", "range = (", QUIET),
    "leaving without noise": (
        "src/backup/cell/images.rs",
        "if leaves { outside }",
        "if leaves { 1.0 }",
        LEAVING,
    ),
    "rounding of a stiff score": ("src/iteration/stiff.rs", "drift - rounding", "drift", None),
    "erosion": ("src/kernel/lattice.rs", "(1 + shake.slants.len())", "(shake.slants.len())", CELLS),
    "erosion for directions": ("src/kernel/lattice.rs", "(1 + shake.slants.len())", "(1)", None),
    "blur": ("src/kernel/lattice.rs", "as f64 + shake.law.blur()", "as f64", None),
    "erosion at the border": (
        "src/kernel/lattice.rs",
        "{ outside } else { 1.0 }",
        "{ 1.0 } else { 1.0 }",
        CELLS,
    ),
    "means beyond the lattice": (
        "src/kernel/lattice.rs",
        "untagged(outside * mass",
        "untagged(1.0 * mass",
        CELLS,
    ),
    "window": ("src/kernel/lattice.rs", "length: self.window,", "length: self.window - 1,", CELLS),
    "wide images": ("src/backup/cell/reading.rs", "while shift < most", "while false && shift < most", CELLS),
    "undefined images": ("src/backup/cell/reading.rs", "if undefined { 0.0 }", "if undefined { 1.0 }", CELLS),
    "mean-value form": ("src/dynamics/enclosure.rs", "values) + spread", "values)", None),
    "trapezoid rule": ("src/kernel/smoothing.rs", "(1.0 - aliasing)", "(1.0)", None),
    "distant knots": ("src/noise.rs", "length > *blur", "false", None),
    "grid lines without noise": ("src/labels.rs", "low_open: density", "low_open: true", LAWS),
    "epsilon": ("src/solver.rs", "output, epsilon,", "output, 0.0,", SOLVE),
    "worst letter": (
        "src/iteration/product.rs",
        "*out = smaller(*out, score)",
        "*out = out.max(score)",
        SOLVE,
    ),
    "action bits": ("src/iteration/mod.rs", "bits & !self.mask", "bits | self.mask", FINITE),
    "delta": ("src/iteration/mod.rs", "1.0) - self.charge", "1.0) + self.charge", SOLVE),
    "loitering": ("src/iteration/mod.rs", "MARGIN: f64 = 1e-12", "MARGIN: f64 = 0.0", FINITE),
    "time limit": (
        "src/iteration/mod.rs",
        "*score *= 1.0 - unfinished",
        "*score *= 1.0",
        "tests/verbs/test_automatic.py",
    ),
    "best exit": (
        "src/iteration/end_components.rs",
        "map(exit).fold(1.0, smaller)",
        "map(exit).fold(0.0, larger)",
        FINITE,
    ),
    "coupling's law": ("src/controller/refinement.rs", "{ 2.0 * along / size }", "{ 0.0 }", None),
    "unrelated start": ("src/controller/refinement.rs", "<= 1.0 + FIRST_SLIP", "<= 1e9", RELATIONS),
    "inputs between actions": (PACKAGE + "_cells/bounds.py", "[lows, highs]", "[lows, lows]", CELLS),
    "unbounded states": (PACKAGE + "_cells/bounds.py", '"closed": all(', '"closed": True or all(', CELLS),
    "wrapped laws": (PACKAGE + "_problems/laws.py", 'if "<locals>" in', 'if "<none>" in', LAWS),
    "coarse table": (PACKAGE + "_problems/laws.py", "1), float(blur))", "1), 0.0)", LAWS),
    "rows above 1": (
        PACKAGE + "_paper/finite/models.py",
        "np.maximum(sums, 1)",
        "np.ones_like(sums)",
        FINITE,
    ),
    "snap": (PACKAGE + "_paper/relations/relation.py", "1 / model.snap if", "0 if", RELATIONS),
    "coupling's delta": (
        PACKAGE + "_paper/relations/conditions.py",
        "math.erf(shift",
        "0.5 * math.erf(shift",
        RELATIONS,
    ),
    "noise's delta": (
        PACKAGE + "_paper/relations/conditions.py",
        "radius**2)) if rank",
        "radius**2)) if False",
        RELATIONS,
    ),
    "action mismatch": (
        PACKAGE + "_paper/relations/conditions.py",
        "mismatch * self.action_half",
        "mismatch * 0",
        RELATIONS,
    ),
    "input room": (PACKAGE + "_paper/relations/conditions.py", "+ middle) - half", "+ middle)", RELATIONS),
    "leaving the states": (
        PACKAGE + "_paper/route.py",
        "blocked=_may_leave(relation)",
        "blocked=None",
        RELATIONS,
    ),
    "reverse spacing": (PACKAGE + "_paper/route.py", "lifted * spacing / 2", "lifted * 0", RELATIONS),
    "density of cancelled noise": (PACKAGE + "_problems/noise.py", "= 1e-13, 1e-5", "= -1, -1", TIES),
    "density below the last place": (PACKAGE + "_cells/bounds.py", "size > 1e-9 *", "size > 0 *", TIES),
    "narrow parts of a law": (PACKAGE + "_problems/laws.py", "0.75]))) > grain)", "0.75]))) != -1)", TIES),
    "a ball that touches a face": (PACKAGE + "_paper/route.py", "1 + 2e-9, 1e-14", "1, 0", TIES),
    "faces through the origin": ("src/region.rs", "+ 1e-12 * size", "+ 0.0 * size", None),
    "densest stretch of a law": (
        "src/noise.rs",
        " - self.densest(width, from, to)",
        " - 0.0 * self.densest(width, from, to)",
        LAWS,
    ),
    "guess where something is proven": ("src/iteration/mod.rs", "(new > 0.0, 0,", "(new > 0.99, 0,", CELLS),
    "clipped feedback": (
        PACKAGE + "_problems/systems/closed_loop.py",
        'abs(end) < float("inf")',
        "False",
        VERIFY + "::test_both_bounds_are_on_the_clipped_feedback",
    ),
    "inside a ball": (CLAIMS, "share * radius - SLIP", "share.sqrt() * radius - SLIP", None),
    "beyond an obstacle": (CLAIMS, "face.offset -= SLIP", "face.offset += SLIP", None),
    "open names": (CLAIMS, "unsure: possible & !holds", "unsure: possible & 0", PROOF),
    "tube's horizon": (TUBE, "task.horizon.unwrap_or(usize::MAX)", "usize::MAX", PROOF),
    "tube's states": (TUBE, "&form, sign, bound, 1.0", "&form, sign, 2.0 * bound, 1.0", PROOF),
    "another start": (
        TUBE,
        "times(&model.lift, start)",
        "times(&model.lift, row(&self.tracker.path, 0))",
        PROOF,
    ),
    "saturation": (TUBE, "[limits.lower[at], limits.upper[at]]", "[-1e9, limits.upper[at] + 1e9]", PROOF),
    "cut ends": (TUBE, "map(|law| law.lost)", "map(|law| 0.0 * law.lost)", PROOF),
    "smooth remainder": (
        FORMS,
        "Form::mix(rest, &[(slope",
        "Form::mix(Interval::point(rest.low), &[(slope",
        PROOF,
    ),
    "leaving a range": (
        FORMS,
        "sign, margin, chance);\n            margin +",
        "sign, margin, 0.0);\n            margin +",
        PROOF,
    ),
    "range of remainders": (FORMS, "            margin + bounded", "            margin", PROOF),
    "product's remainder": (FORMS, "middle + plus - minus", "middle - plus - minus", PROOF),
    "kink's remainder": (FORMS, "-slope * range.low", "0.0", PROOF),
    "kink's values": (FORMS, "bend > 0.0 { f64::max }", "bend < 0.0 { f64::max }", PROOF),
    "another branch": (FORMS, "if chance <= most {", "if chance <= most && most == 1.0 {", PROOF),
    "comparison": (FORMS, "radius: 0.5, ..", "radius: 0.0, ..", PROOF),
    "where": (FORMS, "Interval::new(-apart, apart)", "Interval::new(-apart, 0.0)", PROOF),
    "reach": (FORMS, "form.radius - self.spread.reach(&form.slopes);", "form.radius;", PROOF),
    "folded remainders": (SPREAD, "self.specks += specks.len_of(Axis(1)) as f64", "self.specks = 1.0", None),
    "folded draws": (SPREAD, "self.covariance += &envelopes", "self.dust += &envelopes", None),
    "folded bias": (SPREAD, "weighted(|law| law.bias)", "weighted(|_| 0.0)", None),
    "rounded variances": (SPREAD, "CANCELLATION: f64 = 1e-14", "CANCELLATION: f64 = 0.0", None),
    "worse knot": (SOURCES, "(piece.high - mean,", "(piece.low - mean,", None),
    "chords": (SOURCES, "ends[0] + share * (ends[1] - ends[0])", "ends[0] + 0.0 * share", None),
    "slices": (LEDGER, "next) * stays(from)", "next) * stays(to)", None),
    "earlier risks": (LEDGER, "event.link = times(map, &event.link)", "_ = times(map, &event.link)", PROOF),
    "rounded sums": ("src/dynamics/atoms.rs", "as f64 * f64::EPSILON * gross", "as f64 * 0.0 * gross", PROOF),
    "rounded chances": (PACKAGE + "_tubes/certificate.py", "risks - SLIP", "risks", PROOF),
}


def settings(tests):
    """Only the grids' tests need an optimised build, which takes much longer."""
    own = (
        0
        if tests in (None, PROOF, TIES, QUIET, LEAVING, WARM, ARRAYS, TERMS, BANDS, SPLITS, SENSOR, COSTS)
        else 1
    )
    levels = ("dev.opt-level=1", *(f"{kind}.package.surefoot.opt-level={own}" for kind in ("dev", "test")))
    return [part for level in levels for part in ("--config", f"profile.{level}")]


def build(folder, tests):
    command = ["cargo", "build", "--quiet", "--features", "python", *settings(tests)]
    subprocess.run(
        command,
        cwd=folder,
        check=True,
        capture_output=True,
        env={**os.environ, "PYO3_BUILD_EXTENSION_MODULE": "1"},
    )
    library = next(
        path for path in folder.glob("target/debug/libsurefoot.*") if path.suffix in (".so", ".dylib")
    )
    shutil.copy(library, folder / PACKAGE / "_core.abi3.so")


def first_failure(folder, tests):
    """The name of a test that fails, or None."""
    if tests is None:
        command = ["cargo", "test", "--quiet", "--lib", *settings(tests)]
    else:
        build(folder, tests)
        command = [sys.executable, "-m", "pytest", "--quiet", "--exitfirst", "--tb=no", tests]
    environment = {**os.environ, "PYTHONPATH": str(folder / "python")}
    output = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True).stdout
    return next(
        (line.split()[1] for line in output.splitlines() if line.startswith(("FAILED ", "---- "))), None
    )


if __name__ == "__main__":
    missed = 0
    with tempfile.TemporaryDirectory() as name:
        copy = Path(
            shutil.copytree(ROOT, Path(name) / "copy", ignore=shutil.ignore_patterns(".*", "target", "*.so"))
        )
        terms = sys.argv[1:] or MUTATIONS
        for tests in dict.fromkeys(MUTATIONS[term][3] for term in terms):
            assert (failure := first_failure(copy, tests)) is None, f"{failure} fails with no fault put in"
        for term in terms:
            file, right, wrong, tests = MUTATIONS[term]
            text = (copy / file).read_text()
            assert text.count(right) == 1, f"{term}: {file} must hold {right!r} once"
            (copy / file).write_text(text.replace(right, wrong))
            failure = first_failure(copy, tests)
            (copy / file).write_text(text)
            missed += failure is None
            print(f"{term}: {failure or 'NOT NOTICED'}", flush=True)
    raise SystemExit(missed > 0)
