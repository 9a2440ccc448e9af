//! The cell method's backup: `score(cell) = prefer over moves of min over m in f(cell, move) of W(m)`,
//! where `W(m) = E[next(m + w)]`. `docs/soundness.md` proves that it errs downwards.
//!
//! One pipeline bounds `W` on a lattice of means and takes its least over windows as wide as a
//! typical image. Most cells and moves then need a single read.

use rayon::prelude::*;

use super::images::{Image, Table};
use super::separable::{Factors, Separable};
use super::{Backup, Stage, plain_tags, tag_mask, tagged};
use crate::dynamics::{Dynamics, Interval};
use crate::error::{Result, refuse};
use crate::grid::{Grid, strides, unravel_into, volume};
use crate::kernel::lattice::{Lattice, Shake};
use crate::kernel::{Pipeline, Stencil, Step, grain, vectorised};
use crate::monitor::Monitor;
use crate::noise::Noise;
use crate::side::{Side, larger, smaller};

/// The cost of reading one cell and move, for each axis, in multiply-adds.
const READ: f64 = 8.0;

#[derive(Debug)]
pub struct Problem<'a> {
    pub dynamics: &'a Dynamics,
    pub noise: &'a Noise,
    pub grid: &'a Grid,
    pub side: Side,
    /// Actions for the lower bound. For the upper, boxes that cover the inputs.
    pub moves: &'a [Vec<Interval>],
    /// The score of leaving the grid.
    pub outside: f64,
    /// Lattice steps to the width of a cell's image, unless that makes the lattice too large.
    pub fineness: usize,
}

/// The backup, and whether `f` is defined and bounded on all cells and moves.
pub fn backup(problem: &Problem, monitor: &Monitor) -> Result<(Box<dyn Backup>, bool)> {
    let &Problem { dynamics, noise, grid, side, moves, outside, .. } = problem;
    let axes = grid.dimension();
    let images = (0..axes).map(|axis| Image::new(dynamics, axis, grid, moves, monitor));
    let mut images = images.collect::<Result<Vec<_>>>()?;
    let defined = images.iter().all(Image::is_defined);
    let typical: Vec<f64> = images.iter().map(|image| image.typical_width(grid, moves.len())).collect();
    let even = |axis: usize| images[axis].is_separate(axis) && images[axis].widest() <= 1.25 * typical[axis];
    let factors = (defined && (0..axes).all(even))
        .then(|| Factors::find(axes, moves.len(), |axis, step| images[axis].effect(step)))
        .flatten();
    let widths = if factors.is_some() { images.iter().map(Image::widest).collect() } else { typical };

    let shake = |axis: usize| {
        let slants = noise.directions.iter().map(|direction| direction[axis]).filter(|&slant| slant != 0.0);
        Shake { law: &noise.laws[axis], slants: slants.collect() }
    };
    let shakes: Vec<Shake> = (0..axes).map(shake).collect();
    let lattices = lattices(problem, &images, &widths, &shakes)?;
    for (image, lattice) in images.iter_mut().zip(&lattices) {
        image.transform(lattice.step.recip(), lattice.shift());
    }
    let rows = factors.as_ref().and_then(|factors| single_reads(grid, factors, &images, &lattices));

    let (mut pipeline, mut later) = (Pipeline::new(&grid.shape), Vec::new());
    for (axis, lattice) in lattices.iter().enumerate() {
        let edges: Vec<f64> = grid.edges[axis].iter().map(|edge| edge - grid.edges[axis][0]).collect();
        let (erosion, gather, spread, window) = lattice.steps(&edges, &shakes[axis], outside, monitor)?;
        let mut steps = vec![erosion];
        if let Some(gather) = gather {
            steps.drain(..).chain([Step::Weigh(gather)]).for_each(|step| pipeline.push(axis, step));
        }
        steps.push(Step::Weigh(spread));
        later.push((axis, steps, window));
    }
    // The last pass is over the largest array. It should run along the first axis, which needs no
    // transposing, unless a choice shrinks the last axis in the same pass.
    if rows.is_none() {
        later.reverse();
    }
    let mut windows = Vec::new();
    for (axis, steps, window) in later {
        steps.into_iter().for_each(|step| pipeline.push(axis, step));
        // A window may go before the smoothing of other axes, at a loss in proportion to its width.
        let narrow = lattices[axis].window <= 2 * problem.fineness + 2 && noise.directions.is_empty();
        if narrow { pipeline.push(axis, window) } else { windows.push((axis, window)) }
    }
    for direction in &noise.directions {
        let steps: Vec<f64> = direction.iter().zip(&lattices).map(|(d, lattice)| d / lattice.step).collect();
        pipeline.smear(Stencil::new(&steps));
    }

    let backup: Box<dyn Backup> = if let (Some(factors), Some(rows)) = (factors, rows) {
        for (axis, rows) in rows.into_iter().enumerate().rev() {
            // Minima commute with each other, but the lower bound's maxima must come last.
            let due = windows.extract_if(.., |(other, _)| side == Side::Lower || *other == axis);
            Vec::from_iter(due).into_iter().rev().for_each(|(axis, window)| pipeline.push(axis, window));
            pipeline.push(axis, factors.choice(axis, side, rows));
        }
        monitor.reserve(pipeline.bytes(), "the lattice of means")?;
        Box::new(Separable { pipeline, tags: factors.tags })
    } else {
        windows.into_iter().rev().for_each(|(axis, window)| pipeline.push(axis, window));
        monitor.reserve(pipeline.bytes() + 8.0 * volume(&pipeline.shape), "the lattice of means")?;
        let axes = images.into_iter().zip(&lattices).zip(strides(&pipeline.shape));
        let axis = |((image, lattice), stride): ((Image, &Lattice), usize)| {
            let (moving, still) = image.0.into_iter().partition(|table| table.move_stride > 0);
            Axis { still, moving, stride, window: lattice.window, last: lattice.last() }
        };
        let reader =
            Reader { axes: axes.map(axis).collect(), shape: grid.shape.clone(), side, moves: moves.len() };
        Box::new(General { pipeline, field: Vec::new(), reader, tags: plain_tags(moves.len()) })
    };
    Ok((backup, defined))
}

/// Chooses the lattice of each axis. Any choice is sound; a finer one is tighter.
fn lattices(problem: &Problem, images: &[Image], widths: &[f64], shakes: &[Shake]) -> Result<Vec<Lattice>> {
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
    let allowed =
        (volume(&grid.shape) * (problem.fineness as f64).powi(grid.dimension() as i32) * 2.0).max(1e5);
    let mut fineness = problem.fineness as f64;
    loop {
        // Steps that divide an image's width, with a little to spare, waste the least of a window.
        let step = |(&(_, _, scale), &width): (&(Interval, Interval, f64), &f64)| {
            let parts = (width / scale * fineness).round();
            if parts.is_finite() && parts >= 1.0 { width / (parts - 0.01) } else { scale / fineness }
        };
        let steps: Vec<f64> = plans.iter().zip(widths).map(step).collect();
        let points: f64 =
            plans.iter().zip(&steps).map(|((_, useful, _), step)| useful.width() / step + 1.0).product();
        if points * (1.0 + smearing(&steps) / 200.0) <= allowed {
            let lattice = |axis: usize| Lattice::new(plans[axis].0, plans[axis].1, steps[axis], widths[axis]);
            return Ok((0..plans.len()).map(lattice).collect());
        }
        fineness = if fineness > 1.0 { fineness - 1.0 } else { fineness * 0.7 };
    }
}

/// The entry of the lattice that holds a transformed mean.
#[inline(always)]
fn entry(mean: f64, last: usize) -> f64 {
    smaller(larger(mean, 0.0), last as f64).floor()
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

#[derive(Debug)]
struct Axis {
    /// The tables that do not depend on the move, and those that do.
    still: Vec<Table>,
    moving: Vec<Table>,
    stride: usize,
    window: usize,
    last: usize,
}

#[derive(Debug)]
struct Reader {
    axes: Vec<Axis>,
    shape: Vec<usize>,
    side: Side,
    moves: usize,
}

#[derive(Debug)]
struct General {
    pipeline: Pipeline,
    field: Vec<f64>,
    reader: Reader,
    tags: Vec<u16>,
}

impl Backup for General {
    fn tags(&self) -> &[u16] {
        &self.tags
    }

    fn work(&self) -> f64 {
        self.pipeline.work() + volume(&self.reader.shape) * self.reader.work()
    }

    fn multiply_adds(&self) -> f64 {
        self.pipeline.multiply_adds()
    }

    fn apply(&mut self, _: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()> {
        if self.field.is_empty() {
            self.field = vec![0.0; self.pipeline.shape.iter().product()];
        }
        self.pipeline.run(next, &mut self.field, monitor)?;
        let (reader, field) = (&self.reader, &self.field);
        let scratch = || Scratch::new(reader.axes.len());
        let blocks = out.par_chunks_mut(BLOCK).enumerate().with_min_len(grain(BLOCK as f64 * reader.work()));
        blocks.try_for_each_init(scratch, |scratch, (block, out)| {
            read_block(reader, field, block * BLOCK, out, scratch);
            monitor.check()
        })
    }
}

/// The number of cells that are read together.
const BLOCK: usize = 128;
type Block = [f64; BLOCK];

struct Scratch {
    index: Vec<usize>,
    /// The block's stretches along the last axis: where each starts, and its length.
    stretches: Vec<usize>,
    /// For each axis: both ends of the image without the move, then its first and last entry.
    still: Vec<[Block; 2]>,
    entries: Vec<[Block; 2]>,
}

impl Scratch {
    fn new(axes: usize) -> Self {
        let blocks = vec![[[0.0; BLOCK]; 2]; axes];
        Self { index: vec![0; axes], stretches: Vec::new(), still: blocks.clone(), entries: blocks }
    }
}

impl Reader {
    fn work(&self) -> f64 {
        READ * ((self.moves + 1) * (self.axes.len() + 1)) as f64
    }

    /// The least of the field over an image that no single window holds.
    fn least(&self, field: &[f64], entries: &[[Block; 2]], cell: usize, axis: usize, start: usize) -> f64 {
        let Some(&Axis { stride, window, .. }) = self.axes.get(axis) else { return field[start] };
        let (mut at, last) = (entries[axis][0][cell] as usize, entries[axis][1][cell] as usize);
        let mut least = self.least(field, entries, cell, axis + 1, start + at * stride);
        while at + window <= last && least > 0.0 {
            at = (at + window).min(last + 1 - window);
            least = smaller(least, self.least(field, entries, cell, axis + 1, start + at * stride));
        }
        least
    }
}

/// Adds the tables' entries for one move to both ends of the images of a block.
#[inline(always)]
fn add(tables: &[Table], stretches: &[usize], step: usize, [lows, highs]: &mut [Block; 2]) {
    for table in tables {
        let axes = table.strides.len();
        if table.strides.iter().all(|&stride| stride == 0) {
            let at = step * table.move_stride;
            lows.iter_mut().for_each(|low| *low += table.lows[at]);
            highs.iter_mut().for_each(|high| *high += table.highs[at]);
            continue;
        }
        let mut done = 0;
        for stretch in stretches.chunks_exact(axes + 1) {
            let (start, length) = (table.start(stretch, step), stretch[axes]);
            for (sums, ends) in [(&mut *lows, &table.lows), (&mut *highs, &table.highs)] {
                let sums = &mut sums[done..done + length];
                if table.strides[axes - 1] == 0 {
                    let end = ends[start];
                    sums.iter_mut().for_each(|sum| *sum += end);
                } else {
                    sums.iter_mut().zip(&ends[start..]).for_each(|(sum, end)| *sum += end);
                }
            }
            done += length;
        }
    }
}

vectorised! {
    fn read_block(
        reader: &'a Reader,
        field: &'a [f64],
        first: usize,
        out: &'a mut [f64],
        scratch: &'a mut Scratch,
    ) -> () {
        let Scratch { index, stretches, still, entries } = scratch;
        stretches.clear();
        let mut done = 0;
        while done < out.len() {
            unravel_into(first + done, &reader.shape, index);
            let length = (reader.shape[index.len() - 1] - index[index.len() - 1]).min(out.len() - done);
            stretches.extend(index.iter().copied().chain([length]));
            done += length;
        }
        for (axis, ends) in reader.axes.iter().zip(&mut *still) {
            *ends = [[0.0; BLOCK]; 2];
            add(&axis.still, stretches, 0, ends);
        }

        let mask = tag_mask(reader.moves);
        let mut best = [reader.side.hopeless(); BLOCK];
        // Where each image starts in the field, and by how much it overruns a window: NaN if undefined.
        let mut fixed = [[0.0; BLOCK]; 2];
        for step in 0..reader.moves {
            let mut reads = fixed;
            for ((axis, still), ends) in reader.axes.iter().zip(&*still).zip(&mut *entries) {
                if step > 0 && axis.moving.is_empty() {
                    continue;
                }
                *ends = *still;
                add(&axis.moving, stretches, step, ends);
                place(axis, ends, &mut reads);
                if axis.moving.is_empty() {
                    *ends = *still;
                    place(axis, ends, &mut fixed);
                }
            }
            let [starts, overruns] = &reads;
            let mut scores = [0.0; BLOCK];
            for cell in 0..out.len() {
                // SAFETY: a start is a whole number below the field's length, even for a NaN image.
                let start = unsafe { starts[cell].to_int_unchecked::<i64>() };
                scores[cell] = field[start as usize];
            }
            if overruns.iter().fold(false, |any, &overrun| any | (overrun != 0.0)) {
                for cell in (0..out.len()).filter(|&cell| overruns[cell] != 0.0) {
                    let undefined = overruns[cell].is_nan();
                    scores[cell] = if undefined { 0.0 } else { reader.least(field, entries, cell, 0, 0) };
                }
            }
            for cell in 0..BLOCK {
                best[cell] = reader.side.prefer(best[cell], tagged(scores[cell], mask, step));
            }
        }
        out.copy_from_slice(&best[..out.len()]);
    }
}

/// Turns the ends of images into entries of the lattice, and adds this axis's part to the reads.
#[inline(always)]
fn place(axis: &Axis, [lows, highs]: &mut [Block; 2], [starts, overruns]: &mut [Block; 2]) {
    for cell in 0..BLOCK {
        let undefined = if lows[cell] <= highs[cell] { 0.0 } else { f64::NAN };
        (lows[cell], highs[cell]) = (entry(lows[cell], axis.last), entry(highs[cell], axis.last));
        starts[cell] += lows[cell] * axis.stride as f64;
        overruns[cell] += larger(highs[cell] - lows[cell] - (axis.window - 1) as f64, 0.0) + undefined;
    }
}
