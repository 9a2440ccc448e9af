//! The least of a quadratic cost along linearised dynamics, by the backward Riccati recursion.

use nalgebra::DMatrix;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array3, Axis, s};

use crate::support::error::Result;
use crate::support::matrix::Matrix;
use crate::tube::search::Budget;

/// The dynamics around a path: `dx+ = [A B] (dx, du) + defect`.
pub struct Linearised {
    /// One for each step, or one for all.
    pub jacobians: Vec<Matrix>,
    pub steps: usize,
    /// A row for each step, if the path is no run of the dynamics.
    pub defects: Option<Matrix>,
}

/// The best change of the inputs is `du = -shifts[t] - gains[t] dx`.
pub struct Step {
    pub gains: Array3<f64>,
    pub shifts: Matrix,
}

/// What one time adds to the cost, in its states and then its inputs.
pub struct Stage<'a> {
    pub time: usize,
    /// The Hessian of the later cost, in the next state.
    pub later: &'a Matrix,
    pub hessian: &'a mut Matrix,
    pub gradient: &'a mut Array1<f64>,
}

impl Linearised {
    pub fn jacobian(&self, time: usize) -> &Matrix {
        &self.jacobians[time.min(self.jacobians.len() - 1)]
    }

    /// The cost of a few matrix products at every step.
    pub fn work(&self) -> f64 {
        self.steps as f64 * (1200.0 + 0.25 * (self.jacobians[0].ncols() as f64).powi(3))
    }

    /// `None` if rounding has spoilt the cost's convexity.
    pub fn solve(&self, mut add: impl FnMut(Stage), budget: &Budget) -> Result<Option<Step>> {
        let (n, width) = self.jacobians[0].dim();
        let m = width - n;
        let mut step =
            Step { gains: Array3::zeros((self.steps, m, n)), shifts: Matrix::zeros((self.steps, m)) };
        let (mut hessian, mut gradient) = (Matrix::zeros((width, width)), Array1::zeros(width));
        let (mut later, mut half) = (Matrix::zeros((n, n)), Matrix::zeros((n, width)));
        add(Stage { time: self.steps, later: &later, hessian: &mut hessian, gradient: &mut gradient });
        later.assign(&hessian.slice(s![..n, ..n]));
        let mut slope = gradient.slice(s![..n]).to_owned();
        for time in (0..self.steps).rev() {
            budget.monitor.check()?;
            let jacobian = self.jacobian(time);
            if let Some(defects) = &self.defects {
                slope += &later.dot(&defects.row(time));
            }
            general_mat_mul(1.0, &later, jacobian, 0.0, &mut half);
            general_mat_mul(1.0, &jacobian.t(), &half, 0.0, &mut hessian);
            gradient.assign(&slope.dot(jacobian));
            add(Stage { time, later: &later, hessian: &mut hessian, gradient: &mut gradient });

            let own = DMatrix::from_fn(m, m, |i, j| {
                hessian[[n + i, n + j]] * if i == j { 1.0 + 1e-10 } else { 1.0 }
            });
            let Some(factor) = own.cholesky() else { return Ok(None) };
            let mut solved =
                DMatrix::from_fn(m, n + 1, |i, j| if j < n { hessian[[n + i, j]] } else { gradient[n + i] });
            factor.solve_mut(&mut solved);
            let mut gains = step.gains.index_axis_mut(Axis(0), time);
            gains.indexed_iter_mut().for_each(|((i, j), gain)| *gain = solved[(i, j)]);
            (0..m).for_each(|i| step.shifts[[time, i]] = solved[(i, n)]);

            later.assign(&hessian.slice(s![..n, ..n]));
            general_mat_mul(-1.0, &hessian.slice(s![..n, n..]), &gains, 1.0, &mut later);
            for i in 0..n {
                (0..i).for_each(|j| later[[j, i]] = later[[i, j]]);
                slope[i] = (0..m).fold(gradient[i], |sum, k| sum - hessian[[i, n + k]] * solved[(k, n)]);
            }
        }
        budget.spend(self.work())?;
        Ok(step.gains.iter().chain(&step.shifts).all(|entry| entry.is_finite()).then_some(step))
    }
}
