//! The best move of a cell: `prefer over inputs of the worst over disturbances of the sum over branches`.
//!
//! The disturbance knows the input, and neither knows the noise. Each stage errs downwards.

use super::DUST;
use super::branch::{Expectation, Leaning};
use super::choices::{Chooser, Options};
use super::field::Plane;
use crate::dynamics::Interval;
use crate::policy::Steering;
use crate::side::{Side, larger, smaller};

#[derive(Debug)]
pub struct Moves<'a> {
    pub steering: &'a Steering,
    pub side: Side,
    /// Actions for the lower bound. For the upper they cover the inputs, as a tree if `is_tree`.
    pub steps: Vec<Vec<Interval>>,
    pub is_tree: bool,
    /// A tree that covers the disturbances for the lower bound, and some of them for the upper.
    pub pushes: Vec<Vec<Interval>>,
    /// The pushes that a look-up tries.
    pub glances: Vec<usize>,
}

/// The options of the disturbance, after one step.
struct Pushes<'a, 'b, const N: usize> {
    branches: &'b mut [Expectation<'a, N>],
    step: usize,
    halves: &'b [f64; N],
}

impl<const N: usize> Pushes<'_, '_, N> {
    fn sum(&mut self, push: usize, is_skim: bool) -> Option<Leaning<N>> {
        let mut sum = Leaning::default();
        for branch in self.branches.iter_mut() {
            sum.add(branch.weight, &branch.leaning(self.step, push, self.halves, is_skim)?);
        }
        Some(sum)
    }

    /// For the upper bound: a plane below the score of the worst disturbance, whatever the input in its box.
    ///
    /// The best input tends to lie where two disturbances are equally bad. The worse of two is at least any mean of
    /// them, and some mean hardly depends on the input.
    fn worst(&mut self, pushes: &[Vec<Interval>], looks: &mut Vec<f64>, is_skim: bool) -> Option<Plane<N>> {
        looks.clear();
        looks.extend((0..pushes.len()).map(|push| self.look(push)));
        let by_look = |a: &usize, b: &usize| looks[*a].total_cmp(&looks[*b]);
        let first = (0..pushes.len()).max_by(by_look)?;
        let own = self.sum(first, is_skim)?;
        let (mut best, ends) = (own.least(), [&pushes[0], &pushes[pushes.len() - 1]]);
        let is_opposite = |&other: &usize| {
            let side = |push: usize, at: usize| {
                (pushes[push][at].low - ends[0][at].hull(ends[1][at]).middle()).signum()
            };
            (0..ends[0].len()).map(|at| side(first, at) * side(other, at)).sum::<f64>() < 0.0
        };
        let is_near = |&other: &usize| looks[other] > looks[first] - 3.0 * (own.plane.value - best.value);
        if let Some(second) = (0..pushes.len()).filter(is_opposite).max_by(by_look).filter(is_near) {
            let other = self.sum(second, is_skim)?;
            let level = own.leans.iter().zip(other.leans).map(|(own, other)| other / (other - own));
            for share in level.filter(|share| (0.0..1.0).contains(share)).chain([0.0]) {
                let mut mean = Leaning::default();
                mean.add(share, &own);
                mean.add(1.0 - share, &other);
                best = if mean.least().value > best.value { mean.least() } else { best };
            }
        }
        Some(best.less(DUST))
    }
}

impl<const N: usize> Options<N> for Pushes<'_, '_, N> {
    fn look(&mut self, push: usize) -> f64 {
        self.branches.iter_mut().map(|branch| branch.weight * branch.look(self.step, push, self.halves)).sum()
    }

    fn read(&mut self, push: usize) -> Plane<N> {
        self.sum(push, false).unwrap_or_default().least().less(DUST)
    }

    fn skim(&mut self, push: usize) -> Option<Plane<N>> {
        self.sum(push, true).map(|sum| sum.least().less(DUST))
    }
}

/// The options of the controller.
#[derive(Debug)]
struct Steps<'a, const N: usize> {
    moves: &'a Moves<'a>,
    cell: usize,
    branches: Vec<Expectation<'a, N>>,
    pushes: Chooser<N>,
    looks: Vec<f64>,
    halves: [f64; N],
    /// Whether there is one certain branch with additive noise, and no disturbance.
    is_plain: bool,
}

impl<const N: usize> Steps<'_, N> {
    /// About the score under the worst disturbance.
    #[inline(never)]
    fn glance(&mut self, step: usize) -> f64 {
        let mut pushes = Pushes { branches: &mut self.branches, step, halves: &self.halves };
        let worse = if self.moves.side == Side::Lower { smaller } else { larger };
        self.moves.glances.iter().map(|&push| pushes.look(push)).reduce(worse).unwrap_or(0.0)
    }

    #[inline(never)]
    fn against_pushes(&mut self, step: usize, is_skim: bool) -> Option<Plane<N>> {
        let mut pushes = Pushes { branches: &mut self.branches, step, halves: &self.halves };
        match (self.moves.pushes.len(), self.moves.side) {
            (1, _) if is_skim => pushes.skim(0),
            (1, _) => Some(pushes.read(0)),
            (_, Side::Upper) => pushes.worst(&self.moves.pushes, &mut self.looks, is_skim),
            (_, Side::Lower) => Some(self.pushes.cover(&mut pushes, &self.halves).0),
        }
    }
}

impl<const N: usize> Options<N> for Steps<'_, N> {
    #[inline(always)]
    fn look(&mut self, step: usize) -> f64 {
        let score = if self.is_plain { self.branches[0].at_centre(step, 0) } else { self.glance(step) };
        score - self.moves.steering.price(self.cell, step)
    }

    #[inline(always)]
    fn read(&mut self, step: usize) -> Plane<N> {
        let plane = match self.is_plain {
            true => self.branches[0].plane(step, 0, &self.halves, false),
            false => self.against_pushes(step, false),
        };
        plane.unwrap_or_default().less(self.moves.steering.price(self.cell, step))
    }

    #[inline(always)]
    fn skim(&mut self, step: usize) -> Option<Plane<N>> {
        match self.is_plain {
            true => self.branches[0].plane(step, 0, &self.halves, true),
            false => self.against_pushes(step, true),
        }
    }
}

#[derive(Debug)]
pub struct Mover<'a, const N: usize> {
    steps: Steps<'a, N>,
    chooser: Chooser<N>,
}

impl<'a, const N: usize> Mover<'a, N> {
    /// A gain below `tolerance` is not worth a read.
    pub fn new(moves: &'a Moves<'a>, branches: Vec<Expectation<'a, N>>, tolerance: f64) -> Self {
        let is_plain = moves.pushes.len() == 1 && matches!(&branches[..], [only] if only.is_plain());
        let pushes = Chooser::new(moves.pushes.len(), true, tolerance);
        let mut chooser = Chooser::new(moves.steps.len(), moves.is_tree, tolerance);
        if !is_plain
            && moves.steps.len() > 16
            && moves.steps.is_sorted_by(|a, b| a.len() == 1 && a[0].high < b[0].low)
        {
            chooser.stride = (moves.steps.len() / 2).isqrt();
        }
        Self {
            steps: Steps { moves, cell: 0, branches, pushes, looks: vec![], halves: [0.0; N], is_plain },
            chooser,
        }
    }

    #[inline(always)]
    pub fn enter(&mut self, cell: usize, index: &[usize; N], halves: &[f64; N]) {
        (self.steps.cell, self.steps.halves) = (cell, *halves);
        self.steps.branches.iter_mut().for_each(|branch| branch.cursor.enter(index));
    }

    pub fn read(&mut self, step: usize) -> Plane<N> {
        self.steps.read(step)
    }

    /// For the lower bound, the plane of a good action. For the upper, one below those of all inputs.
    /// `stage` is the time and the location.
    pub fn best(&mut self, stage: (usize, usize)) -> (Plane<N>, usize) {
        let (moves, halves) = (self.steps.moves, self.steps.halves);
        if let Some(step) = moves.steering.given(stage, self.steps.cell) {
            return if step < moves.steps.len() { (self.read(step), step) } else { (Plane::default(), 0) };
        }
        match self.steps.moves.side {
            Side::Lower => self.chooser.pick(&mut self.steps),
            Side::Upper => self.chooser.cover(&mut self.steps, &halves),
        }
    }

    /// About what the last reads lost to the pieces of the draws.
    pub fn loss(&self) -> f64 {
        self.steps.branches.iter().map(|branch| branch.weight * branch.loss).sum()
    }

    /// The cost of all since the last call, in multiply-adds.
    pub fn take_work(&mut self) -> f64 {
        self.steps.branches.iter_mut().map(Expectation::take_work).sum()
    }
}
