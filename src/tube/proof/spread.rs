//! The error `e = g + r` between a run and the tube's centre, where `e+ = M e + w + remainder`.
//!
//! `g` is driven by the noise alone, and `r` by the remainders. Tails of `g` and the reach of `r` err
//! upwards. Old terms are folded into covariances, so that the cost of a step stays bounded.

use ndarray::{Axis, s};

use super::sources::Cut;
use crate::noise::normal_cdf;
use crate::support::matrix::{Matrix, dot, row, rows, times};

/// A variance may be short by this share of what it would be if nothing cancelled.
const CANCELLATION: f64 = 1e-14;
/// The most steps for which the terms of a tabulated law, and the remainders, are kept apart.
const MEMORY: [usize; 2] = [300, 1000];
/// They are folded earlier once they are this small against the whole, along every axis.
const FADED: [f64; 2] = [0.01, 1e-4];
/// A chance is not sharpened once its logarithm is below this.
const NEGLIGIBLE: f64 = -35.0;

pub struct Spread<'a> {
    laws: &'a [Cut],
    /// Of the normal part of `g`. It also holds the envelopes of tabulated terms that were folded.
    covariance: Matrix,
    /// The rest of `g`: each column times a draw of the law that `owners` gives.
    shocks: Matrix,
    owners: Vec<usize>,
    /// `r` is a sum of multiples, by -1 to 1, of these columns and of `specks` others.
    generators: Matrix,
    /// The sum of those others' outer products.
    dust: Matrix,
    specks: f64,
}

/// The law of `direction * g`.
pub struct Projection<'a> {
    /// Of its normal part.
    pub variance: f64,
    weights: Vec<f64>,
    spread: &'a Spread<'a>,
}

/// `direction' * columns`, at a cost that falls with the zeros of `direction`.
fn combine(direction: &[f64], columns: &Matrix) -> Vec<f64> {
    let mut sums = vec![0.0; columns.ncols()];
    for (&weight, row) in direction.iter().zip(rows(columns)).filter(|(weight, _)| **weight != 0.0) {
        sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
    }
    sums
}

/// At least `direction' * square * direction`.
fn quadratic(direction: &[f64], square: &Matrix) -> f64 {
    let (mut sum, mut gross) = (0.0, 0.0);
    for (axis, &weight) in direction.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        sum += weight * dot(row(square, axis), direction);
        gross += weight.abs() * square[[axis, axis]].sqrt();
    }
    sum.abs() + CANCELLATION * gross * gross
}

/// At least `map * square * map'`.
fn mapped(map: &Matrix, square: &Matrix) -> Matrix {
    let mut next = Matrix::zeros(square.dim());
    ndarray::linalg::general_mat_mul(1.0, &map.dot(square), &map.t(), 0.0, &mut next);
    let sizes = Vec::from_iter(square.diag().iter().map(|variance| variance.sqrt()));
    for (axis, row) in rows(map).enumerate() {
        let gross: f64 = row.iter().zip(&sizes).map(|(weight, size)| weight.abs() * size).sum();
        next[[axis, axis]] = next[[axis, axis]].abs() + CANCELLATION * gross * gross;
    }
    next
}

/// `map * columns`, and then a column along each of the `fresh` axes.
fn extended(map: &Matrix, columns: &Matrix, fresh: &[(usize, f64)]) -> Matrix {
    let old = columns.ncols();
    let mut next = Matrix::zeros((map.nrows(), old + fresh.len()));
    if old > 0 {
        ndarray::linalg::general_mat_mul(1.0, map, columns, 0.0, &mut next.slice_mut(s![.., ..old]));
    }
    fresh.iter().enumerate().for_each(|(at, &(axis, size))| next[[axis, old + at]] = size);
    next
}

/// Removes and returns the columns that are too old, or `faded` along every axis.
fn retire(
    columns: &mut Matrix,
    most: usize,
    faded: impl Fn(usize, usize, f64) -> bool,
) -> (Vec<usize>, Matrix) {
    let count = columns.ncols();
    let is_spent = |&at: &usize| {
        at + most < count
            || columns.column(at).iter().enumerate().all(|(axis, entry)| faded(at, axis, entry.abs()))
    };
    let (gone, kept): (Vec<usize>, Vec<usize>) = (0..count).partition(is_spent);
    let pick = |which: &[usize]| {
        Matrix::from_shape_fn((columns.nrows(), which.len()), |(axis, at)| columns[[axis, which[at]]])
    };
    let removed = pick(&gone);
    if !gone.is_empty() {
        *columns = pick(&kept);
    }
    (gone, removed)
}

impl<'a> Spread<'a> {
    pub fn new(states: usize, laws: &'a [Cut]) -> Self {
        let (square, none) = (Matrix::zeros((states, states)), Matrix::zeros((states, 0)));
        Self {
            laws,
            covariance: square.clone(),
            shocks: none.clone(),
            owners: vec![],
            generators: none,
            dust: square,
            specks: 0.0,
        }
    }

    pub fn is_normal(&self) -> bool {
        self.laws.is_empty()
    }

    /// The number of terms that are kept apart.
    pub fn terms(&self) -> usize {
        self.shocks.ncols() + self.generators.ncols()
    }

    /// The cost of one chance, in about nanoseconds.
    pub fn work(&self) -> f64 {
        250.0 + 8.0 * self.shocks.ncols() as f64 + 1.5 * self.generators.ncols() as f64
    }

    /// At least `|direction * r|`. For the specks, that is the inequality of Cauchy and Schwarz.
    pub fn reach(&self, direction: &[f64]) -> f64 {
        let listed: f64 = combine(direction, &self.generators).iter().map(|entry| entry.abs()).sum();
        (listed + (self.specks * quadratic(direction, &self.dust)).sqrt()) * (1.0 + 1e-12)
    }

    pub fn project(&self, direction: &[f64]) -> Projection<'_> {
        Projection {
            variance: quadratic(direction, &self.covariance),
            weights: combine(direction, &self.shocks),
            spread: self,
        }
    }

    /// The covariance of the normal part of `g` with `direction * g`.
    pub fn covariance_with(&self, direction: &[f64]) -> Vec<f64> {
        times(&self.covariance, direction)
    }

    /// Takes one step, with normal noise of covariance `normal`. Along each axis the remainder is at most
    /// the sum of `remainders` and `roundings`.
    pub fn advance(&mut self, map: &Matrix, normal: &Matrix, remainders: &[f64], roundings: &[f64]) {
        self.covariance = mapped(map, &self.covariance) + normal;
        self.dust = mapped(map, &self.dust);
        self.dust.diag_mut().iter_mut().zip(roundings).for_each(|(entry, size)| *entry += size * size);
        self.specks += roundings.len() as f64;
        let fresh = Vec::from_iter(remainders.iter().copied().enumerate().filter(|&(_, size)| size > 0.0));
        self.generators = extended(map, &self.generators, &fresh);
        self.shocks =
            extended(map, &self.shocks, &Vec::from_iter(self.laws.iter().map(|law| (law.axis, 1.0))));
        self.owners.extend(0..self.laws.len());
    }

    /// Folds the terms that no longer pay for being kept apart.
    pub fn tidy(&mut self) {
        let (laws, states) = (self.laws, self.covariance.nrows());
        let unit = |axis: usize| Vec::from_iter((0..states).map(|i| f64::from(i == axis)));
        let stds = Vec::from_iter((0..states).map(|axis| self.project(&unit(axis)).typical()));
        let sizes = Vec::from_iter((0..states).map(|axis| stds[axis] + self.reach(&unit(axis))));

        let owners = &self.owners;
        let faded = |at: usize, axis: usize, size: f64| {
            size * laws[owners[at]].variance.sqrt() <= FADED[0] * stds[axis]
        };
        let (gone, columns) = retire(&mut self.shocks, MEMORY[0] * laws.len(), faded);
        let weighted = |weight: fn(&Cut) -> f64| {
            &columns * &ndarray::Array1::from_iter(gone.iter().map(|&at| weight(&laws[owners[at]])))
        };
        let (envelopes, biases) = (weighted(|law| law.variance.sqrt()), weighted(|law| law.bias));
        self.covariance += &envelopes.dot(&envelopes.t());
        let mut position = 0..;
        self.owners.retain(|_| position.next().is_some_and(|at| gone.binary_search(&at).is_err()));

        let faded = |_, axis: usize, size: f64| size <= FADED[1] * sizes[axis];
        for specks in [biases, retire(&mut self.generators, MEMORY[1] * states, faded).1] {
            self.dust += &specks.dot(&specks.t());
            self.specks += specks.len_of(Axis(1)) as f64;
        }
    }
}

/// A low value of a function that has one valley on the positive numbers, which lies around `guess`.
fn valley(guess: f64, function: impl Fn(f64) -> f64) -> f64 {
    let (mut at, mut least) = (guess, function(guess));
    for (ratio, most) in [(1.6, 40), (1.26, 1), (1.1, 1)] {
        for factor in [1.0 / ratio, ratio] {
            let before = at;
            for _ in 0..most {
                let value = function(at * factor);
                if value >= least - 1e-3 * least.abs() {
                    break;
                }
                (at, least) = (at * factor, value);
            }
            if at != before {
                break;
            }
        }
    }
    least
}

impl Projection<'_> {
    fn terms(&self) -> impl Iterator<Item = (f64, &Cut)> {
        self.weights
            .iter()
            .zip(&self.spread.owners)
            .map(|(&weight, &owner)| (weight, &self.spread.laws[owner]))
    }

    /// A typical standard deviation. No bound rests on it.
    pub fn typical(&self) -> f64 {
        self.terms().fold(self.variance, |sum, (weight, law)| sum + weight * weight * law.typical).sqrt()
    }

    /// The largest value of `sign` times it.
    fn top(&self, sign: f64) -> f64 {
        // A variance that has overflowed may be no number.
        if self.variance != 0.0 {
            return f64::INFINITY;
        }
        self.terms().map(|(w, law)| w.abs() * law.sides[usize::from(sign * w < 0.0)].top).sum::<f64>()
            * (1.0 + 1e-12)
    }

    fn cumulant(&self, t: f64) -> f64 {
        let each = self.terms().map(|(w, law)| law.sides[usize::from(t * w < 0.0)].cumulant((t * w).abs()));
        self.variance * t * t / 2.0 + each.sum::<f64>()
    }

    /// At least the chance that `sign` times it is above `margin`: exact for normal noise, and else
    /// Chernoff's bound. A margin that is negative, or not a number, has the chance 1.
    pub fn tail(&self, sign: f64, margin: f64) -> f64 {
        let chance = match margin {
            _ if margin >= self.top(sign) => 0.0,
            ..=0.0 => 1.0,
            _ if self.weights.is_empty() => normal_cdf(-margin / self.variance.sqrt()),
            _ => {
                let exponent = |t: f64| self.cumulant(sign * t) - t * margin;
                let enough = -2.0 * NEGLIGIBLE / margin;
                match exponent(enough) {
                    low if low < NEGLIGIBLE => low.exp(),
                    _ => valley(enough.min(margin / self.typical().powi(2)), exponent).exp(),
                }
            }
        };
        if chance < 1.0 { chance } else { 1.0 }
    }

    /// A margin for `sign` times it, and at least the chance of passing it, which is about `risk` or less.
    pub fn quantile(&self, sign: f64, risk: f64) -> (f64, f64) {
        let (exponent, top) = (-risk.ln(), self.top(sign));
        let deviations = (2.0 * exponent).sqrt();
        if top == 0.0 {
            (0.0, 0.0)
        } else if self.weights.is_empty() {
            // The first terms of the normal quantile's expansion.
            let z = deviations - (2.507 * deviations).ln() / deviations;
            (z * self.variance.sqrt(), normal_cdf(-z))
        } else {
            let guess = deviations / self.typical().max(1e-150);
            let margin = valley(guess, |t| (self.cumulant(sign * t) + exponent) / t);
            if margin < top { (margin, risk) } else { (top, 0.0) }
        }
    }
}
