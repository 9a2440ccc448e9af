//! The backup for systems whose axes move on their own.
//!
//! If each axis of the mean depends on that axis of the state alone, and the actions are a product
//! of *variants* for each axis, then the best action is found axis by axis, at the cost of a sum
//! over the variants and not their product.

use super::{Backup, Stage};
use crate::kernel::{Choice, Pipeline, Step};
use crate::policy::tag_mask;
use crate::side::Side;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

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
