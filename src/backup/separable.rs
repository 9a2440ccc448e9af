//! The backup for systems whose axes move on their own.
//!
//! If each axis of the mean depends on that axis of the state alone, and the actions are a product
//! of *variants* for each axis, then the best action is found axis by axis, at the cost of a sum
//! over the variants and not their product.

use super::{Backup, Exhaustive, Given, Stage, tag_mask};
use crate::abstraction::{Abstraction, Scatter};
use crate::error::Result;
use crate::grid::volume;
use crate::kernel::pointwise::Pointwise;
use crate::kernel::{Choice, Pipeline, Step, smoothing};
use crate::monitor::Monitor;
use crate::noise::Law;
use crate::side::Side;

/// Actions as a product of variants.
#[derive(Debug)]
pub struct Factors {
    /// For each axis, one action that shows each variant.
    pub variants: Vec<Vec<usize>>,
    /// The action of each combination. The first axis varies fastest.
    pub tags: Vec<u16>,
}

impl Factors {
    /// `effect(axis, action)` is equal for two actions if they do the same to that axis.
    pub fn find<K: Eq + std::hash::Hash>(
        axes: usize,
        actions: usize,
        effect: impl Fn(usize, usize) -> K,
    ) -> Option<Self> {
        let (mut variants, mut tag_of, mut combinations) = (Vec::new(), vec![0; actions], 1);
        for axis in 0..axes {
            let (mut known, mut shown) = (rustc_hash::FxHashMap::default(), Vec::new());
            for (action, tag) in tag_of.iter_mut().enumerate() {
                let variant = known.entry(effect(axis, action)).or_insert_with(|| {
                    shown.push(action);
                    shown.len() - 1
                });
                *tag += *variant * combinations;
            }
            combinations *= shown.len();
            if combinations > actions {
                return None;
            }
            variants.push(shown);
        }
        let mut tags = vec![None; combinations];
        tag_of.iter().enumerate().rev().for_each(|(action, &tag)| tags[tag] = Some(action as u16));
        Some(Self { variants, tags: tags.into_iter().collect::<Option<_>>()? })
    }

    /// The step that chooses along `axis`, reading `rows[cell][variant]`. The last axis goes first.
    pub fn choice(&self, axis: usize, side: Side, rows: Vec<u32>) -> Step {
        let stride = self.variants[..axis].iter().map(Vec::len).product::<usize>() as u64;
        let keep = if axis + 1 == self.variants.len() { !tag_mask(self.tags.len()) } else { !0 };
        Step::Choose(Choice { side, variants: self.variants[axis].len(), rows, keep, stride })
    }
}

#[derive(Debug)]
pub struct Separable {
    pub pipeline: Pipeline,
    pub tags: Vec<u16>,
}

impl Backup for Separable {
    fn tags(&self) -> &[u16] {
        &self.tags
    }

    fn work(&self) -> f64 {
        self.pipeline.work()
    }

    fn multiply_adds(&self) -> f64 {
        self.pipeline.multiply_adds()
    }

    fn apply(&mut self, _: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()> {
        self.pipeline.run(next, out, monitor)
    }
}

/// The fastest backup for the paper's abstraction.
pub fn for_abstraction(
    model: Abstraction,
    scatter: &Scatter,
    side: Side,
    given: Option<Given>,
    monitor: &Monitor,
) -> Result<Box<dyn Backup>> {
    if let (Scatter::Independent(stds), None) = (scatter, &given)
        && let Some(backup) = separate(&model, stds, side, monitor)?
    {
        return Ok(Box::new(backup));
    }
    Ok(Box::new(Exhaustive::new(Pointwise::new(model, scatter, monitor)?, side, given)))
}

fn separate(model: &Abstraction, stds: &[f64], side: Side, monitor: &Monitor) -> Result<Option<Separable>> {
    let Abstraction { grid, a, shifts, .. } = model;
    let axes = grid.dimension();
    let diagonal = (0..axes).all(|i| (0..axes).all(|j| i == j || a[i][j] == 0.0));
    let factors = Factors::find(axes, shifts.len(), |axis, action| shifts[action][axis].to_bits());
    let Some(factors) = factors.filter(|_| diagonal) else { return Ok(None) };

    let (mut pipeline, mut spreads, mut reads) = (Pipeline::new(&grid.shape), Vec::new(), Vec::new());
    // The largest arrays are read and written along the last axis, so each thread keeps to its rows.
    for (axis, variants) in factors.variants.iter().enumerate().rev() {
        monitor.reserve(20.0 * (grid.shape[axis] * variants.len()) as f64, "the kernel")?;
        let mean =
            |cell: usize, action: usize| a[axis][axis] * grid.centre(axis, cell) + shifts[action][axis];
        let each = (0..grid.shape[axis]).flat_map(|cell| variants.iter().map(move |&action| (cell, action)));
        let wanted: Vec<f64> = each.map(|(cell, action)| model.offset(axis, mean(cell, action))).collect();
        let mut means = wanted.clone();
        means.sort_unstable_by(f64::total_cmp);
        means.dedup();
        reads.push(wanted.iter().map(|mean| means.partition_point(|other| other < mean) as u32).collect());
        let (gather, spread) =
            smoothing::bands(&Law::Normal(stds[axis]), &model.offsets(axis), &means, 0.0, monitor)?;
        gather.into_iter().for_each(|band| pipeline.push(axis, Step::Weigh(band)));
        spreads.push(spread);
    }
    spreads.into_iter().rev().enumerate().for_each(|(axis, band)| pipeline.push(axis, Step::Weigh(band)));
    for (axis, rows) in reads.into_iter().rev().enumerate().rev() {
        pipeline.push(axis, factors.choice(axis, side, rows));
    }
    // The table of means grows with the actions. Past a point, memory matters more than speed.
    if pipeline.bytes() > (200.0 * volume(&grid.shape)).max(5e8) {
        return Ok(None);
    }
    monitor.reserve(pipeline.bytes(), "the kernel")?;
    Ok(Some(Separable { pipeline, tags: factors.tags }))
}
