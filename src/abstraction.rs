//! The paper's finite abstraction of a linear system: `x+ = centre(cell(A x + shift[action] + w))`.

use crate::grid::Grid;
use crate::support::matrix::{Matrix, dot, row};

/// Normal noise, in the three forms whose cell probabilities can be computed to rounding.
#[derive(Debug, Clone)]
pub enum Scatter {
    /// One standard deviation for each axis.
    Independent(Vec<f64>),
    /// The covariance is `diag(inner)^2 + factor factor'`, with `factor` lower triangular and
    /// `factor factor' >= diag(inner)^2`. Both are 0 on an axis without noise.
    Correlated { inner: Vec<f64>, factor: Matrix },
    /// Groups that hold each axis once. One standard normal variable moves the axes of a group, each
    /// by its own factor.
    Lines(Vec<Vec<(usize, f64)>>),
}

#[derive(Debug, Clone)]
pub struct Abstraction {
    pub grid: Grid,
    pub a: Matrix,
    /// `B u + offset + E[w]` for each action.
    pub shifts: Matrix,
    /// Means are rounded to a lattice this many times finer than the cell centres.
    pub snap: Option<u32>,
}

impl Abstraction {
    /// The index of the lattice point nearest to `mean`. The first cell's centre has index 0.
    #[inline]
    pub fn snapped_index(&self, axis: usize, mean: f64, snap: u32) -> f64 {
        let snap = f64::from(snap);
        let edges = &self.grid.edges[axis];
        ((mean - edges[0]) / (edges[1] - edges[0]) * snap - (snap - 1.0) / 2.0).floor()
    }

    /// Where that lattice point lies, measured from the grid's lower edge.
    #[inline]
    pub fn snapped_offset(&self, axis: usize, index: f64, snap: u32) -> f64 {
        (index / f64::from(snap) + 0.5) * self.grid.width(axis)
    }

    /// A mean as the kernel sees it: rounded, and measured from the grid's lower edge.
    #[inline]
    pub fn offset(&self, axis: usize, mean: f64) -> f64 {
        match self.snap {
            Some(snap) => self.snapped_offset(axis, self.snapped_index(axis, mean, snap), snap),
            None => mean - self.grid.edges[axis][0],
        }
    }

    /// The index of the cell that `noise` takes a mean to, from this offset from the grid's lower edge. A mean
    /// can lie on an edge, and the noise can be below its last place, so this compares exactly as the kernel does.
    pub fn index_at(&self, axis: usize, offset: f64, noise: f64) -> Option<usize> {
        let edges = &self.grid.edges[axis];
        let passed = edges.partition_point(|edge| edge - edges[0] - offset <= noise);
        (1..edges.len()).contains(&passed).then(|| passed - 1)
    }

    /// The least and greatest mean along `axis`, before rounding, with a cell to spare.
    pub fn mean_range(&self, axis: usize) -> (f64, f64) {
        let corner = |sign: f64| -> Vec<f64> {
            let end = |(j, a): (usize, &f64)| {
                if a * sign > 0.0 { self.grid.ends(j).1 } else { self.grid.ends(j).0 }
            };
            self.a.row(axis).iter().enumerate().map(end).collect()
        };
        let shifts = || self.shifts.column(axis).into_iter().copied();
        let spare = self.grid.width(axis);
        (
            dot(row(&self.a, axis), &corner(-1.0)) + shifts().fold(f64::INFINITY, f64::min) - spare,
            dot(row(&self.a, axis), &corner(1.0)) + shifts().fold(f64::NEG_INFINITY, f64::max) + spare,
        )
    }
}
