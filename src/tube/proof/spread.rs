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
/// A variance that is not exactly 0 is at least this, so that it cannot underflow.
const LEAST: f64 = 1e-200;
/// The most terms that are kept apart for each tabulated law, and the most remainders for each state.
const MEMORY: [usize; 2] = [300, 1000];
/// They are folded earlier once they are this small against the whole, along every axis.
const FADED: [f64; 2] = [0.02, 1e-4];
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

/// What rounding can take from the variance of a sum with these weights, of terms with these deviations.
fn allowance(weights: &[f64], stds: impl Iterator<Item = f64>) -> f64 {
    let terms = weights.iter().zip(stds).filter(|&(&weight, std)| weight != 0.0 && std != 0.0);
    terms
        .map(|(weight, std)| weight.abs() * std)
        .reduce(|a, b| a + b)
        .map_or(0.0, |gross| CANCELLATION * gross * gross + LEAST)
}

/// At least `direction' * square * direction`.
fn quadratic(direction: &[f64], square: &Matrix) -> f64 {
    let mut sum = 0.0;
    for (axis, &weight) in direction.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        sum += weight * dot(row(square, axis), direction);
    }
    sum.abs() + allowance(direction, square.diag().iter().map(|variance| variance.sqrt()))
}

/// At least `map * square * map'`.
fn mapped(map: &Matrix, square: &Matrix) -> Matrix {
    let mut next = Matrix::zeros(square.dim());
    ndarray::linalg::general_mat_mul(1.0, &map.dot(square), &map.t(), 0.0, &mut next);
    let sizes = Vec::from_iter(square.diag().iter().map(|variance| variance.sqrt()));
    for (axis, row) in rows(map).enumerate() {
        next[[axis, axis]] = next[[axis, axis]].abs() + allowance(row, sizes.iter().copied());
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

/// Removes and returns the columns beyond the `most` latest, and those that are `faded` along every axis.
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

    /// Gives the `fresh` axes their first draw. Their noise must be independent of the others'.
    pub fn draw_first(&mut self, fresh: &[bool], normal: &Matrix, remainders: &[f64]) {
        self.advance(&Matrix::zeros(normal.dim()), normal, remainders, &vec![0.0; fresh.len()]);
        for axis in (0..fresh.len()).filter(|&axis| !fresh[axis]) {
            self.covariance.row_mut(axis).fill(0.0);
            self.covariance.column_mut(axis).fill(0.0);
            self.shocks.row_mut(axis).fill(0.0);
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
        self.dust
            .diag_mut()
            .iter_mut()
            .zip(roundings)
            .for_each(|(entry, size)| *entry += size * size + LEAST * f64::from(*size != 0.0));
        self.specks += roundings.len() as f64;
        let fresh = Vec::from_iter(remainders.iter().copied().enumerate().filter(|&(_, size)| size > 0.0));
        self.generators = extended(map, &self.generators, &fresh);
        self.shocks =
            extended(map, &self.shocks, &Vec::from_iter(self.laws.iter().map(|law| (law.axis, 1.0))));
        self.owners.extend(0..self.laws.len());
    }

    /// For each axis, a typical deviation of `g`, and the reach of `r`.
    fn sizes(&self) -> [Vec<f64>; 2] {
        let typical = |axis: usize| {
            let terms = row(&self.shocks, axis).iter().zip(&self.owners);
            terms
                .fold(self.covariance[[axis, axis]], |sum, (weight, &owner)| {
                    sum + weight * weight * self.laws[owner].typical
                })
                .sqrt()
        };
        let reach = |axis: usize| {
            row(&self.generators, axis).iter().map(|entry| entry.abs()).sum::<f64>()
                + (self.specks * self.dust[[axis, axis]]).sqrt()
        };
        let axes = 0..self.covariance.nrows();
        [axes.clone().map(typical).collect(), axes.map(reach).collect()]
    }

    /// For each axis, a size that the error hardly ever passes. It scales the allowance for rounding.
    pub fn widths(&self) -> Vec<f64> {
        let [stds, reaches] = self.sizes();
        stds.iter().zip(reaches).map(|(std, reach)| 10.0 * std + reach).collect()
    }

    /// Folds the terms that no longer pay for being kept apart.
    pub fn tidy(&mut self) {
        let (laws, states) = (self.laws, self.covariance.nrows());
        let [stds, reaches] = self.sizes();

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

        let faded = |_, axis: usize, size: f64| size <= FADED[1] * (stds[axis] + reaches[axis]);
        for specks in [biases, retire(&mut self.generators, MEMORY[1] * states, faded).1] {
            self.dust += &specks.dot(&specks.t());
            self.specks += specks.len_of(Axis(1)) as f64;
        }
    }
}

/// A low value of a function that has one valley on the positive numbers, which lies around `guess`.
/// Each of up to three `passes` looks more closely.
fn valley(guess: f64, passes: usize, function: impl Fn(f64) -> f64) -> f64 {
    let (mut at, mut least) = (guess, function(guess));
    for (ratio, most) in [(1.6, 40), (1.26, 1), (1.1, 1)].into_iter().take(passes) {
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
            _ if self.spread.is_normal() => normal_cdf(-margin / self.variance.sqrt()),
            _ => {
                let exponent = |t: f64| self.cumulant(sign * t) - t * margin;
                let enough = -2.0 * NEGLIGIBLE / margin;
                match exponent(enough) {
                    low if low < NEGLIGIBLE => low.exp(),
                    _ => valley(enough.min(margin / self.typical().powi(2)), 3, exponent).exp(),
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
        } else if self.spread.is_normal() {
            // The first terms of the normal quantile's expansion.
            let z = deviations - (2.507 * deviations).ln() / deviations;
            (z * self.variance.sqrt(), normal_cdf(-z))
        } else {
            let guess = deviations / self.typical().max(1e-150);
            let margin = valley(guess, 1, |t| (self.cumulant(sign * t) + exponent) / t);
            if margin < top { (margin, risk) } else { (top, 0.0) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Sources;
    use super::*;
    use crate::noise::{Law, Noise, Table};

    /// The error of `x+ = x + w` after this many steps, with the remainder 1 at each if there is no noise.
    fn walked(laws: &[Cut], steps: usize) -> Spread<'_> {
        let (mut spread, remainder) = (Spread::new(1, laws), f64::from(laws.is_empty()));
        for _ in 0..steps {
            spread.advance(&Matrix::eye(1), &Matrix::zeros((1, 1)), &[remainder], &[0.0]);
            spread.tidy();
        }
        spread
    }

    fn sources(knots: Vec<f64>, cdf: Vec<f64>, blur: f64) -> Sources {
        Sources::new(
            &Noise {
                laws: vec![Law::Table(Table { knots, cdf, blur, band: vec![] })],
                directions: Matrix::zeros((0, 1)),
            },
            &[1.0],
        )
    }

    #[test]
    fn folded_remainders_keep_their_reach() {
        let spread = walked(&[], 1500);
        assert!(spread.terms() <= MEMORY[1] && spread.reach(&[1.0]) >= 1500.0);
    }

    #[test]
    fn folded_draws_keep_their_tails() {
        let coin = sources(vec![-1.0, -1.0, 1.0, 1.0], vec![0.0, 0.5, 0.5, 1.0], 0.0);
        let spread = walked(coin.cut(0), 1600);
        let chance = spread.project(&[1.0]).tail(1.0, 120.0);
        assert!(spread.terms() <= MEMORY[0] && (normal_cdf(-3.0)..0.05).contains(&chance));
    }

    #[test]
    fn folded_draws_keep_their_bias() {
        // For all that is known, each draw is 1.
        let vague = sources(vec![-1.0, 1.0], vec![0.0, 1.0], 2.0);
        let spread = walked(vague.cut(0), 1000);
        assert_eq!(spread.project(&[1.0]).tail(1.0, 999.0 - spread.reach(&[1.0])), 1.0);
    }

    #[test]
    fn folded_draws_are_not_taken_for_normal_ones() {
        let coin = sources(vec![-1.0, -1.0, 1.0, 1.0], vec![0.0, 0.5, 0.5, 1.0], 0.0);
        let mut spread = walked(coin.cut(0), 1);
        (spread.shocks, spread.owners) = (Matrix::zeros((1, 0)), vec![]);
        spread.covariance.fill(coin.cut(0)[0].variance);
        assert!(spread.project(&[1.0]).tail(1.0, 0.9) >= 0.5);
    }

    #[test]
    fn a_variance_that_cancels_or_underflows_is_not_zero() {
        let square = Matrix::ones((2, 2));
        assert!(quadratic(&[1.0, -1.0], &square) > 1e-15 && quadratic(&[1e-170, 0.0], &square) > 0.0);
    }
}
