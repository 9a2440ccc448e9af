//! The best of some options, or a plane below all of them.
//!
//! A lower bound picks an action and must cover all disturbances. An upper bound must cover all inputs, and may take any
//! disturbance. Any pick is sound, so plain look-ups make it. A cover is a list, or a binary tree of boxes in which
//! box `k` is the union of `2k + 1` and `2k + 2`. A box is split only if its plane falls below that of the least so far.

use super::field::Plane;
use crate::side::smaller;

/// A rival is passed over if it could gain no more than this share of what reading the best one lost.
const PATIENCE: f64 = 0.2;
/// The most options that are read for one pick.
const RIVALS: usize = 12;

pub trait Options<const N: usize> {
    /// About an option's score at the cell's centre.
    fn look(&mut self, option: usize) -> f64;

    /// A plane below its score on the cell.
    fn read(&mut self, option: usize) -> Plane<N>;

    /// The same with less care, unless that costs much.
    fn skim(&mut self, option: usize) -> Option<Plane<N>>;
}

#[derive(Debug)]
pub struct Chooser<const N: usize> {
    count: usize,
    is_tree: bool,
    /// A gain below this is not worth a read.
    tolerance: f64,
    /// If the options lie along a line, a pick first looks at one in this many.
    pub stride: usize,
    hopes: Vec<f64>,
    cover: Vec<Plane<N>>,
    open: Vec<usize>,
}

impl<const N: usize> Chooser<N> {
    pub fn new(count: usize, is_tree: bool, tolerance: f64) -> Self {
        Self { count, is_tree, tolerance, stride: 1, hopes: vec![], cover: vec![], open: vec![] }
    }

    /// The plane of a good option, and that option.
    pub fn pick(&mut self, options: &mut impl Options<N>) -> (Plane<N>, usize) {
        self.hopes.clear();
        if self.stride == 1 {
            self.hopes.extend((0..self.count).map(|step| options.look(step)));
        } else {
            self.hopes.resize(self.count, 0.0);
            let coarse = (0..self.count - 1).step_by(self.stride).chain([self.count - 1]);
            coarse.clone().for_each(|step| self.hopes[step] = options.look(step));
            let top = coarse.fold(0, |top, step| if self.hopes[step] > self.hopes[top] { step } else { top });
            for step in (top + 1).saturating_sub(self.stride)..(top + self.stride).min(self.count) {
                self.hopes[step] = if step == top { self.hopes[top] } else { options.look(step) };
            }
        }
        let (mut best, mut enough) = ((Plane::default(), 0), 0.0);
        for _ in 0..RIVALS {
            let most = |best: (usize, f64), (step, &hope): (usize, &f64)| {
                if hope > best.1 { (step, hope) } else { best }
            };
            let (step, hope) = self.hopes.iter().enumerate().fold((0, 0.0), most);
            if hope <= enough {
                break;
            }
            self.hopes[step] = 0.0;
            let plane = options.read(step);
            if plane.value > best.0.value {
                (best, enough) =
                    ((plane, step), hope - PATIENCE * (hope - plane.value) + self.tolerance * hope);
            }
        }
        best
    }

    /// A plane below those of all options, and the leaf that seems least.
    pub fn cover(&mut self, options: &mut impl Options<N>, halves: &[f64; N]) -> (Plane<N>, usize) {
        let (mut best, mut spare) = ((Plane::flat(f64::INFINITY), 0), 0.0);
        self.cover.clear();
        self.open.clear();
        self.open.extend(0..if self.is_tree { 1 } else { self.count });
        while let Some(step) = self.open.pop() {
            if !self.is_tree || 2 * step + 1 >= self.count {
                let plane = options.read(step);
                if plane.value <= 0.0 {
                    return (Plane::default(), step);
                }
                if plane.value < best.0.value {
                    (best, spare) =
                        ((plane, step), PATIENCE * (options.look(step) - plane.value).abs() + self.tolerance);
                }
                self.cover.push(plane);
                continue;
            }
            if !self.cover.is_empty() {
                let plane = options.skim(step);
                if let Some(plane) =
                    plane.filter(|plane| plane.under(&best.0.slopes, halves) + spare >= best.0.value)
                {
                    self.cover.push(plane);
                    continue;
                }
            }
            let (left, right) = (2 * step + 1, 2 * step + 2);
            let order = if options.look(left) <= options.look(right) { [right, left] } else { [left, right] };
            self.open.extend(order);
        }
        let value =
            self.cover.iter().fold(1.0, |least, plane| smaller(least, plane.under(&best.0.slopes, halves)));
        (Plane { value, ..best.0 }.less(0.0), best.1)
    }
}
