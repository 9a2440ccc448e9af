//! An observer with a fixed gain. Any gain is sound, as a tube's proof follows it along with the states.

use crate::support::matrix::{Matrix, accumulate, times};

/// For `x+ = a x + b u + drift + w` and `y = c x + bias + v`.
#[derive(Debug, Clone)]
pub struct Filter {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub gain: Matrix,
    pub drift: Vec<f64>,
    pub bias: Vec<f64>,
}

impl Filter {
    pub fn estimate(&self, prediction: &[f64], y: &[f64]) -> Vec<f64> {
        let expected = times(&self.c, prediction).into_iter().zip(&self.bias);
        let surprise =
            Vec::from_iter(y.iter().zip(expected).map(|(y, (expected, bias))| y - bias - expected));
        let mut estimate = prediction.to_vec();
        accumulate(&mut estimate, 1.0, &self.gain, &surprise);
        estimate
    }

    pub fn predict(&self, estimate: &[f64], u: &[f64]) -> Vec<f64> {
        let mut prediction = self.drift.clone();
        accumulate(&mut prediction, 1.0, &self.a, estimate);
        accumulate(&mut prediction, 1.0, &self.b, u);
        prediction
    }
}
