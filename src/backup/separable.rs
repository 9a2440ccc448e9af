//! The backup for systems whose axes move on their own.
//!
//! If each axis of the mean depends on that axis of the state alone, and the actions are a product
//! of *variants* for each axis, then the best action is found axis by axis, at the cost of a sum
//! over the variants and not their product.

use super::{Backup, Stage};
use crate::kernel::{Choice, Pipeline, Step};
use crate::policy::{Steering, charged, tag_mask};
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
    /// For each axis, no prices or one for each variant, and what a step costs in each cell beyond those.
    prices: Vec<Vec<f64>>,
    rest: Vec<f64>,
    caps: Vec<f64>,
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
        let tags = tags.into_iter().collect::<Option<_>>()?;
        Some(Self { variants, tags, prices: vec![vec![]; axes], rest: vec![], caps: vec![] })
    }

    fn stride(&self, axis: usize) -> usize {
        self.variants[..axis].iter().map(Vec::len).product()
    }

    /// `None` if the steering does not go axis by axis.
    pub fn steered(mut self, steering: &Steering) -> Option<Self> {
        let Steering::Priced { cells, actions, both, caps } = steering else {
            return matches!(steering, Steering::Free).then_some(self);
        };
        let price = Vec::from_iter(self.tags.iter().map(|&action| actions[usize::from(action)]));
        let best = (0..price.len()).min_by(|&a, &b| price[a].total_cmp(&price[b]))?;
        let mut sums = vec![price[best]; price.len()];
        for axis in 0..self.variants.len() {
            let (stride, count) = (self.stride(axis), self.variants[axis].len());
            let first = best - best / stride % count * stride;
            self.prices[axis] =
                (0..count).map(|variant| price[first + variant * stride] - price[best]).collect();
            sums.iter_mut()
                .enumerate()
                .for_each(|(tag, sum)| *sum += self.prices[axis][tag / stride % count]);
        }
        self.caps.clone_from(caps);
        self.rest = cells.iter().map(|own| own + price[best]).collect();
        let is_sum = sums.iter().zip(&price).all(|(sum, price)| (sum - price).abs() <= 1e-6 * price);
        (is_sum && both.is_empty() && price.len() == actions.len()).then_some(self)
    }

    /// The step that chooses along `axis`, reading `rows[cell][variant]`. The last axis goes first.
    pub fn choice(&self, axis: usize, side: Side, rows: Vec<u32>) -> Step {
        let (stride, tags, prices) =
            (self.stride(axis) as u64, tag_mask(self.tags.len()), self.prices[axis].clone());
        let keep = if axis + 1 == self.variants.len() { !tags } else { !0 };
        Step::Choose(Choice { side, variants: self.variants[axis].len(), rows, keep, stride, prices, tags })
    }
}

#[derive(Debug)]
pub struct Separable {
    pub pipeline: Pipeline,
    pub factors: Factors,
}

impl Backup for Separable {
    fn tags(&self) -> &[u16] {
        &self.factors.tags
    }

    fn caps(&self) -> &[f64] {
        &self.factors.caps
    }

    fn work(&self) -> f64 {
        self.pipeline.work()
    }

    fn multiply_adds(&self) -> f64 {
        self.pipeline.multiply_adds()
    }

    fn apply(&mut self, _: Stage, next: &[f64], out: &mut [f64], monitor: &Monitor) -> Result<()> {
        self.pipeline.run(next, out, monitor)?;
        let mask = tag_mask(self.factors.tags.len());
        out.iter_mut()
            .zip(&self.factors.rest)
            .for_each(|(score, &price)| *score = charged(*score, mask, price));
        Ok(())
    }
}
