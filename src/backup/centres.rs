//! The backup of the paper's abstraction: `score(cell) = prefer over actions of E[next]`, from the
//! cell's centre. It errs downwards by dropped tails and scaled weights alone: see [`Accuracy`].

use super::separable::{Factors, Separable};
use super::{Backup, Exhaustive, Given};
use crate::abstraction::{Abstraction, Scatter};
use crate::grid::volume;
use crate::kernel::pointwise::Pointwise;
use crate::kernel::smoothing::{self, Accuracy};
use crate::kernel::{Pipeline, Step};
use crate::noise::Law;
use crate::side::Side;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

/// The fastest backup that fits the model.
pub fn backup(
    model: Abstraction,
    scatter: &Scatter,
    side: Side,
    given: Option<Given>,
    accuracy: Accuracy,
    monitor: &Monitor,
) -> Result<Box<dyn Backup>> {
    if let (Scatter::Independent(stds), None) = (scatter, &given)
        && let Some(backup) = separate(&model, stds, side, accuracy, monitor)?
    {
        return Ok(Box::new(backup));
    }
    Ok(Box::new(Exhaustive::new(Pointwise::new(model, scatter, monitor)?, side, given)))
}

fn separate(
    model: &Abstraction,
    stds: &[f64],
    side: Side,
    accuracy: Accuracy,
    monitor: &Monitor,
) -> Result<Option<Separable>> {
    let Abstraction { grid, a, shifts, .. } = model;
    let axes = grid.dimension();
    let diagonal = (0..axes).all(|i| (0..axes).all(|j| i == j || a[[i, j]] == 0.0));
    let factors = Factors::find(axes, shifts.nrows(), |axis, action| shifts[[action, axis]].to_bits());
    let Some(factors) = factors.filter(|_| diagonal) else { return Ok(None) };

    let (mut pipeline, mut spreads, mut reads) = (Pipeline::new(&grid.shape), Vec::new(), Vec::new());
    // The largest arrays are read and written along the last axis, so each thread keeps to its rows.
    for (axis, variants) in factors.variants.iter().enumerate().rev() {
        monitor.reserve(20.0 * (grid.shape[axis] * variants.len()) as f64, "the kernel")?;
        let mean =
            |cell: usize, action: usize| a[[axis, axis]] * grid.centre(axis, cell) + shifts[[action, axis]];
        let each = (0..grid.shape[axis]).flat_map(|cell| variants.iter().map(move |&action| (cell, action)));
        let wanted: Vec<f64> = each.map(|(cell, action)| model.offset(axis, mean(cell, action))).collect();
        let mut means = wanted.clone();
        means.sort_unstable_by(f64::total_cmp);
        means.dedup();
        reads.push(wanted.iter().map(|mean| means.partition_point(|other| other < mean) as u32).collect());
        let (gather, spread) =
            smoothing::bands(&Law::Normal(stds[axis]), &grid.offsets(axis), &means, 0.0, accuracy, monitor)?;
        gather.into_iter().for_each(|band| pipeline.push(axis, Step::Weigh(band)));
        spreads.push(spread);
    }
    spreads.into_iter().rev().enumerate().for_each(|(axis, band)| pipeline.push(axis, Step::Weigh(band)));
    for (axis, rows) in reads.into_iter().rev().enumerate().rev() {
        pipeline.push(axis, factors.choice(axis, side, rows));
    }
    // The table of means grows with the actions. Past a point, memory matters more than speed.
    // That point must not depend on the threads, as the two backups round differently.
    if pipeline.bytes_with(1) > (200.0 * volume(&grid.shape)).max(5e8) {
        return Ok(None);
    }
    monitor.reserve(pipeline.bytes(), "the kernel")?;
    Ok(Some(Separable { pipeline, factors }))
}
