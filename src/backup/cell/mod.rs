//! The cell method's backup: `score(cell) = prefer over moves of min over m in f(cell, move) of W(m)`,
//! where `W(m) = E[next(m + w)]`. `docs/soundness.md` proves that it errs downwards.
//!
//! One pipeline bounds `W` on a lattice of means and takes its least over windows as wide as a
//! typical image. Most cells and moves then need a single read.

mod images;
mod reading;

use images::Image;
use reading::{General, entry};

use super::Backup;
use super::separable::{Factors, Separable};
use crate::dynamics::{Dynamics, Interval};
use crate::grid::{Grid, volume};
use crate::kernel::lattice::{Lattice, Shake, Steps};
use crate::kernel::{Pipeline, Stencil, Step};
use crate::noise::Noise;
use crate::policy::Steering;
use crate::side::Side;
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, rows};
use crate::support::monitor::Monitor;

#[derive(Debug)]
pub struct Problem<'a> {
    pub dynamics: &'a Dynamics,
    pub noise: &'a Noise,
    /// If it has any, one of them is drawn in place of the noise's one direction, which reaches as far.
    pub rows: &'a Matrix,
    pub grid: &'a Grid,
    pub side: Side,
    /// Actions for the lower bound. For the upper, boxes that cover the inputs.
    pub moves: &'a [Vec<Interval>],
    pub steering: &'a Steering,
    /// The score of leaving the grid.
    pub outside: f64,
    /// Lattice steps to the width of a cell's image, unless that makes the lattice too large.
    pub fineness: usize,
}

/// The backup, and whether `f` is defined and bounded on all cells and moves.
pub fn backup<'a>(problem: &Problem<'a>, monitor: &Monitor) -> Result<(Box<dyn Backup + 'a>, bool)> {
    let &Problem { dynamics, noise, grid, side, moves, steering, .. } = problem;
    let axes = grid.dimension();
    let image = |axis: usize| {
        let lone = dynamics.lone(axis).filter(|_| noise.is_quiet(axis));
        match lone.map(|lone| Image::of_runs(&lone, axis, problem, monitor)).transpose()?.flatten() {
            Some((image, runs)) => Ok((image, Some(runs))),
            None => Image::new(dynamics, axis, grid, moves, monitor).map(|image| (image, None)),
        }
    };
    let (mut images, runs): (Vec<_>, Vec<_>) = (0..axes).map(image).collect::<Result<_>>()?;
    let defined = images.iter().all(Image::is_defined);
    // A window that holds every image saves reads, if the images are about equally wide.
    let fit = |image: &Image| {
        let (typical, widest) = (image.typical_width(grid, moves.len()), image.widest());
        if widest <= 1.25 * typical { (widest, true) } else { (typical, false) }
    };
    let (widths, even): (Vec<f64>, Vec<bool>) = images.iter().map(fit).unzip();
    let factors = (defined && (0..axes).all(|axis| even[axis] && images[axis].is_separate(axis)))
        .then(|| Factors::find(axes, moves.len(), |axis, step| images[axis].effect(step))?.steered(steering))
        .flatten();

    let shake = |axis: usize| {
        let slants = noise.directions.column(axis).into_iter().copied().filter(|&slant| slant != 0.0);
        Shake { law: &noise.laws[axis], slants: slants.collect() }
    };
    let shakes: Vec<Shake> = (0..axes).map(shake).collect();
    let lattices = lattices(problem, &images, &widths, &shakes, &runs)?;
    for (image, lattice) in images.iter_mut().zip(&lattices) {
        image.transform(lattice.step.recip(), lattice.shift());
    }
    let rows = factors.as_ref().and_then(|factors| single_reads(grid, factors, &images, &lattices));

    let (mut pipeline, mut windows) = smoothing(problem, &lattices, &shakes, runs, rows.is_some(), monitor)?;

    let backup: Box<dyn Backup> = if let (Some(factors), Some(rows)) = (factors, rows) {
        for (axis, rows) in rows.into_iter().enumerate().rev() {
            // Minima commute with each other, but the lower bound's maxima must come last.
            let due = windows.extract_if(.., |(other, _)| side == Side::Lower || *other == axis);
            Vec::from_iter(due).into_iter().rev().for_each(|(axis, window)| pipeline.push(axis, window));
            pipeline.push(axis, factors.choice(axis, side, rows));
        }
        monitor.reserve(pipeline.bytes(), "the lattice of means")?;
        Box::new(Separable { pipeline, factors })
    } else {
        windows.into_iter().rev().for_each(|(axis, window)| pipeline.push(axis, window));
        monitor.reserve(pipeline.bytes() + 8.0 * volume(&pipeline.shape), "the lattice of means")?;
        Box::new(General::new(pipeline, images, &lattices, grid, (side, steering), moves.len()))
    };
    Ok((backup, defined))
}

/// The pipeline from the scores to `W` on the lattice, and the windows that it has yet to take.
fn smoothing(
    problem: &Problem,
    lattices: &[Lattice],
    shakes: &[Shake],
    runs: Vec<Option<Step>>,
    separable: bool,
    monitor: &Monitor,
) -> Result<(Pipeline, Vec<(usize, Step)>)> {
    let &Problem { noise, grid, outside, fineness, .. } = problem;
    let (mut pipeline, mut later) = (Pipeline::new(&grid.shape), Vec::new());
    let mut windows = Vec::new();
    for ((axis, lattice), runs) in lattices.iter().enumerate().zip(runs) {
        if let Some(runs) = runs {
            windows.insert(0, (axis, runs));
            continue;
        }
        let Steps { erosion, gather, spread, window } =
            lattice.steps(&grid.offsets(axis), &shakes[axis], outside, monitor)?;
        let steps = match gather {
            Some(gather) => {
                pipeline.push(axis, erosion);
                pipeline.push(axis, gather);
                vec![spread]
            }
            None => vec![erosion, spread],
        };
        later.push((axis, steps, window));
    }
    // The last pass is over the largest array. It should run along the first axis, which needs no
    // transposing, unless a choice shrinks the last axis in the same pass.
    if !separable {
        later.reverse();
    }
    // `E[min] <= min E`, so an axis that only takes minima loses the least by going last.
    later.sort_by_key(|&(axis, ..)| noise.laws[axis].is_constant());
    for (axis, steps, window) in later {
        steps.into_iter().for_each(|step| pipeline.push(axis, step));
        // A window may go before the smoothing of other axes, at a loss in proportion to its width.
        let narrow = lattices[axis].window <= 2 * fineness + 2 && noise.directions.is_empty();
        if narrow { pipeline.push(axis, window) } else { windows.push((axis, window)) }
    }
    for direction in rows(&noise.directions) {
        let in_steps =
            |point: &[f64]| Vec::from_iter(point.iter().zip(lattices).map(|(d, lattice)| d / lattice.step));
        pipeline.smear(match problem.rows.nrows() {
            0 => Stencil::new(&in_steps(direction)),
            _ => Stencil::of_points(&in_steps(direction), rows(problem.rows).map(in_steps)),
        });
    }
    Ok((pipeline, windows))
}

/// Chooses the lattice of each axis. Any choice is sound; a finer one is tighter.
fn lattices(
    problem: &Problem,
    images: &[Image],
    widths: &[f64],
    shakes: &[Shake],
    runs: &[Option<Step>],
) -> Result<Vec<Lattice>> {
    let grid = problem.grid;
    let mut plans = Vec::new();
    for (axis, (image, shake)) in images.iter().zip(shakes).enumerate() {
        let (bottom, top) = grid.ends(axis);
        // The images of the upper bound include the reach of the inputs, which needs no resolving.
        let cell = grid.width(axis);
        let scale =
            widths[axis].clamp(cell / 2.0, if problem.side == Side::Upper { cell } else { f64::INFINITY });
        let means = image.hull();
        let useful = shake.useful(means, top - bottom);
        if !useful.is_bounded() || !scale.is_finite() {
            refuse!("the dynamics overflow on this state box: rescale the states, or shrink the box");
        }
        plans.push((means, useful, scale));
    }
    let smearing = |steps: &[f64]| -> f64 {
        let taps = |(shake, step): (&Shake, &f64)| {
            shake.slants.iter().map(|s| Stencil::reach(s / step)).sum::<f64>()
        };
        shakes.iter().zip(steps).map(taps).sum()
    };
    let spread = (0..grid.dimension()).filter(|&axis| runs[axis].is_none());
    let listed: f64 = runs.iter().flatten().map(|runs| runs.length(0) as f64).product();
    let allowed = (2.0 * spread.map(|axis| (grid.shape[axis] * problem.fineness) as f64).product::<f64>())
        .max(1e5 / listed)
        .max(100.0);
    let mut fineness = problem.fineness as f64;
    loop {
        // Steps that divide an image's width, with a little to spare, waste the least of a window.
        let step = |(&(_, _, scale), &width): (&(Interval, Interval, f64), &f64)| {
            let parts = (width / scale * fineness).round();
            if parts.is_finite() && parts >= 1.0 { width / (parts - 0.01) } else { scale / fineness }
        };
        let steps: Vec<f64> = plans.iter().zip(widths).map(step).collect();
        let count = |axis: usize| plans[axis].1.width() / steps[axis] + 1.0;
        let points: f64 = (0..plans.len()).filter(|&axis| runs[axis].is_none()).map(count).product();
        if points * (1.0 + smearing(&steps) / 200.0) <= allowed {
            let lattice = |axis: usize| match &runs[axis] {
                Some(runs) => Lattice::listed(runs.length(0)),
                None => Lattice::new(plans[axis].0, plans[axis].1, steps[axis], widths[axis]),
            };
            return Ok((0..plans.len()).map(lattice).collect());
        }
        fineness = if fineness > 1.0 { fineness - 1.0 } else { fineness * 0.7 };
    }
}

/// The one entry to read along each axis for each cell and variant, if one is enough.
fn single_reads(
    grid: &Grid,
    factors: &Factors,
    images: &[Image],
    lattices: &[Lattice],
) -> Option<Vec<Vec<u32>>> {
    let along = |axis: usize| {
        let (mut index, lattice) = (vec![0; grid.dimension()], &lattices[axis]);
        let each = (0..grid.shape[axis])
            .flat_map(|cell| factors.variants[axis].iter().map(move |&step| (cell, step)));
        each.map(|(cell, step)| {
            index[axis] = cell;
            let image = images[axis].at(&index, step);
            let [first, last] = [image.low, image.high].map(|end| entry(end, lattice.last()));
            (last - first < lattice.window as f64).then_some(first as u32)
        })
        .collect()
    };
    (0..grid.dimension()).map(along).collect()
}
