//! The cell method's backup for coupled axes: each cell and move reads the lattice on its own.
//!
//! Cells are read in blocks, so that finding where to read is vectorised. An image that overruns its
//! window is covered by several, and one that is undefined scores 0.

use rayon::prelude::*;

use super::images::{Image, Table};
use crate::backup::{Backup, Stage, plain_tags};
use crate::grid::{Grid, strides, unravel_into, volume};
use crate::kernel::lattice::Lattice;
use crate::kernel::{Pipeline, grain, vectorised};
use crate::policy::{Steering, tag_mask, tagged};
use crate::side::{Side, larger, smaller};
use crate::support::error::Result;
use crate::support::memory::zeros;
use crate::support::monitor::Monitor;

/// The costs, in multiply-adds, of placing one end of an image, of a read, and of a further read.
const PLACE: f64 = 7.0;
const READ: f64 = 25.0;
const OVERRUN: f64 = 150.0;

/// The number of cells that are read together.
const BLOCK: usize = 128;
type Block = [f64; BLOCK];

/// The entry of the lattice that holds a transformed mean.
#[inline(always)]
pub fn entry(mean: f64, last: usize) -> f64 {
    smaller(larger(mean, 0.0), last as f64).floor()
}

#[derive(Debug)]
struct Axis {
    /// The tables that do not depend on the move, and those that do.
    still: Vec<Table>,
    moving: Vec<Table>,
    stride: usize,
    window: usize,
    last: usize,
    /// Whether every image is defined and fits in a window, so that its lower end says all.
    snug: bool,
}

#[derive(Debug)]
struct Reader<'a> {
    steering: &'a Steering,
    /// The time and the location.
    stage: (usize, usize),
    axes: Vec<Axis>,
    shape: Vec<usize>,
    side: Side,
    moves: usize,
}

#[derive(Debug)]
pub struct General<'a> {
    pipeline: Pipeline,
    field: Vec<f64>,
    reader: Reader<'a>,
    cell_work: f64,
    tags: Vec<u16>,
}

impl<'a> General<'a> {
    /// The images are in the lattices' own units.
    pub fn new(
        pipeline: Pipeline,
        images: Vec<Image>,
        lattices: &[Lattice],
        grid: &Grid,
        (side, steering): (Side, &'a Steering),
        moves: usize,
    ) -> Self {
        let (mut axes, mut reads, mut placing) = (Vec::new(), 1.0, 0.0);
        for ((image, lattice), stride) in images.into_iter().zip(lattices).zip(strides(&pipeline.shape)) {
            let (window, last) = (lattice.window, lattice.last());
            let snug =
                image.is_defined() && (image.widest() == 0.0 || image.widest() + 1e-6 <= (window - 1) as f64);
            let widths = image.sampled_widths(grid, moves);
            let extra = |width: &f64| {
                let excess = (width.min(last as f64) - (window - 1) as f64).max(0.0);
                excess.min(1.0).max(excess / window as f64)
            };
            reads *= 1.0 + widths.iter().map(extra).sum::<f64>() / widths.len().max(1) as f64;
            let (moving, still): (Vec<_>, _) = image.0.into_iter().partition(|table| table.move_stride > 0);
            placing +=
                if snug { 1.0 } else { 2.5 } * if moving.is_empty() { 2.0 } else { 1.0 + moves as f64 };
            axes.push(Axis { still, moving, stride, window, last, snug });
        }
        let cell_work = PLACE * placing + moves as f64 * (READ + OVERRUN * (reads - 1.0));
        let (field, reader) = (
            zeros(pipeline.shape.iter().product()),
            Reader { steering, stage: (0, 0), axes, shape: grid.shape.clone(), side, moves },
        );
        Self { pipeline, field, reader, cell_work, tags: plain_tags(moves) }
    }
}

impl Backup for General<'_> {
    fn varies(&self) -> bool {
        self.reader.steering.varies()
    }

    fn caps(&self) -> &[f64] {
        self.reader.steering.caps()
    }

    fn tags(&self) -> &[u16] {
        &self.tags
    }

    fn work(&self) -> f64 {
        self.pipeline.work() + volume(&self.reader.shape) * self.cell_work
    }

    fn multiply_adds(&self) -> f64 {
        self.pipeline.multiply_adds()
    }

    fn apply(&mut self, stage: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()> {
        self.reader.stage = (stage.time, stage.location);
        self.pipeline.run(next, &mut self.field, monitor)?;
        let (reader, field) = (&self.reader, &self.field);
        let blocks = out.par_chunks_mut(BLOCK).enumerate().with_min_len(grain(BLOCK as f64 * self.cell_work));
        blocks.try_for_each_init(
            || Scratch::new(reader.axes.len()),
            |scratch, (block, out)| {
                read_block(reader, field, block * BLOCK, out, scratch, monitor);
                monitor.check()
            },
        )
    }
}

struct Scratch {
    index: Vec<usize>,
    /// The block's stretches along the last axis: the index at which each starts, then its length.
    stretches: Vec<usize>,
    /// For each axis, the lower and upper ends of the images: without the move, and with it.
    still: Vec<[Block; 2]>,
    moved: Vec<[Block; 2]>,
}

impl Scratch {
    fn new(axes: usize) -> Self {
        let blocks = vec![[[0.0; BLOCK]; 2]; axes];
        Self { index: vec![0; axes], stretches: Vec::new(), still: blocks.clone(), moved: blocks }
    }
}

impl Reader<'_> {
    /// The least of the field over windows that cover a cell's image. `start` is the first one.
    fn least(&self, field: &[f64], scratch: &Scratch, cell: usize, from: usize, start: usize) -> f64 {
        let mut least = field[start];
        for (at, axis) in self.axes.iter().enumerate().skip(from).filter(|(_, axis)| !axis.snug) {
            let ends = if axis.moving.is_empty() { &scratch.still[at] } else { &scratch.moved[at] };
            let [first, last] =
                [0, 1].map(|end| smaller(larger(ends[end][cell], 0.0), axis.last as f64) as u32 as usize);
            let (mut shift, most) = (0, (last + 1).saturating_sub(first + axis.window));
            while shift < most && least > 0.0 {
                shift = (shift + axis.window).min(most);
                least = smaller(least, self.least(field, scratch, cell, at + 1, start + shift * axis.stride));
            }
        }
        least
    }
}

impl Axis {
    /// Sets `ends` to `base` plus the tables' entries for one move.
    #[inline(always)]
    fn add(
        &self,
        tables: &[Table],
        stretches: &[usize],
        step: usize,
        base: &[Block; 2],
        ends: &mut [Block; 2],
    ) {
        for end in 0..if self.snug { 1 } else { 2 } {
            let sums = &mut ends[end];
            let constant = tables
                .iter()
                .filter(|table| table.is_level())
                .map(|table| table.end(end)[step * table.move_stride]);
            let constant: f64 = constant.sum();
            sums.iter_mut().zip(&base[end]).for_each(|(sum, base)| *sum = base + constant);
            for table in tables.iter().filter(|table| !table.is_level()) {
                let (axes, mut done) = (table.strides.len(), 0);
                for stretch in stretches.chunks_exact(axes + 1) {
                    let (sums, entries) =
                        (&mut sums[done..][..stretch[axes]], &table.end(end)[table.start(stretch, step)..]);
                    if table.strides[axes - 1] == 0 {
                        let entry = entries[0];
                        sums.iter_mut().for_each(|sum| *sum += entry);
                    } else {
                        sums.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += entry);
                    }
                    done += stretch[axes];
                }
            }
        }
    }

    /// Adds this axis's part to where each image starts in the field, and to how far it overruns its
    /// window, which is NaN if it is undefined.
    #[inline(always)]
    fn place(&self, [lows, highs]: &[Block; 2], starts: &mut Block, overruns: &mut Block) {
        let (stride, last, room) = (self.stride as f64, self.last, (self.window - 1) as f64);
        for cell in 0..BLOCK {
            starts[cell] += entry(lows[cell], last) * stride;
        }
        if self.snug {
            return;
        }
        for cell in 0..BLOCK {
            let undefined = if lows[cell] <= highs[cell] { 0.0 } else { f64::NAN };
            overruns[cell] +=
                larger(entry(highs[cell], last) - entry(lows[cell], last) - room, 0.0) + undefined;
        }
    }
}

vectorised! {
    fn read_block(
        reader: &'a Reader<'a>,
        field: &'a [f64],
        first: usize,
        out: &'a mut [f64],
        scratch: &'a mut Scratch,
        monitor: &'a Monitor,
    ) -> () {
        // Adding this to a whole number below it leaves that number in the low bits.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let (mut done, last) = (0, reader.shape.len() - 1);
        scratch.stretches.clear();
        while done < out.len() {
            unravel_into(first + done, &reader.shape, &mut scratch.index);
            let length = (reader.shape[last] - scratch.index[last]).min(out.len() - done);
            scratch.stretches.extend(scratch.index.iter().copied().chain([length]));
            done += length;
        }
        let (mut still_starts, mut still_overruns) = ([WHOLE; BLOCK], [0.0; BLOCK]);
        for (axis, ends) in reader.axes.iter().zip(&mut scratch.still) {
            axis.add(&axis.still, &scratch.stretches, 0, &[[0.0; BLOCK]; 2], ends);
            if axis.moving.is_empty() {
                axis.place(ends, &mut still_starts, &mut still_overruns);
            }
        }

        let (mask, snug) = (tag_mask(reader.moves), reader.axes.iter().all(|axis| axis.snug));
        let (mut best, mut scores) = ([reader.side.hopeless(); BLOCK], [0.0; BLOCK]);
        let mut overruns = still_overruns;
        let given = Vec::from_iter((first..first + out.len()).map_while(|cell| reader.steering.given(reader.stage, cell)));
        for step in (0..reader.moves).take_while(|_| monitor.check().is_ok()) {
            if !given.is_empty() && !given.contains(&step) {
                continue;
            }
            let mut starts = still_starts;
            if !snug {
                overruns = still_overruns;
            }
            for ((axis, still), moved) in reader.axes.iter().zip(&scratch.still).zip(&mut scratch.moved) {
                if !axis.moving.is_empty() {
                    axis.add(&axis.moving, &scratch.stretches, step, still, moved);
                    axis.place(moved, &mut starts, &mut overruns);
                }
            }
            let start = |cell: usize| (starts[cell].to_bits() - WHOLE.to_bits()) as usize;
            for (cell, score) in scores.iter_mut().enumerate().take(out.len()) {
                *score = field[start(cell)];
            }
            if !snug && overruns.iter().fold(false, |any, &overrun| any | (overrun != 0.0)) {
                for cell in (0..out.len()).filter(|&cell| overruns[cell] != 0.0) {
                    let undefined = overruns[cell].is_nan();
                    scores[cell] = if undefined { 0.0 } else { reader.least(field, scratch, cell, 0, start(cell)) };
                }
            }
            reader.steering.charge(first, step, &mut scores[..out.len()]);
            scores.iter_mut().zip(&given).filter(|(_, given)| **given != step).for_each(|(score, _)| *score = -1.0);
            let both = best.iter_mut().zip(&scores);
            match reader.side {
                Side::Lower => both.for_each(|(best, &score)| *best = larger(*best, tagged(score, mask, step))),
                Side::Upper => both.for_each(|(best, &score)| *best = smaller(*best, tagged(score, mask, step))),
            }
        }
        out.copy_from_slice(&best[..out.len()]);
    }
}
