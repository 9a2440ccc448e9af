//! A box cut into cells. Cells are numbered in row-major order and own their lower faces; the last
//! cell of an axis owns its upper face too.

use crate::support::error::{Result, refuse};

#[derive(Debug, Clone)]
pub struct Grid {
    pub edges: Vec<Vec<f64>>,
    pub shape: Vec<usize>,
}

impl Grid {
    pub fn new(edges: Vec<Vec<f64>>) -> Result<Self> {
        let increasing = |axis: &Vec<f64>| {
            axis.len() > 1 && axis.iter().all(|e| e.is_finite()) && axis.is_sorted_by(|a, b| a < b)
        };
        if edges.is_empty() || !edges.iter().all(increasing) {
            refuse!("the cells are too narrow for floating point: use fewer, or move the origin nearer");
        }
        let shape: Vec<_> = edges.iter().map(|axis| axis.len() - 1).collect();
        if volume(&shape) > 1e15 {
            refuse!("the grid has {:.1e} cells, which no memory holds: use fewer", volume(&shape));
        }
        Ok(Self { edges, shape })
    }

    pub fn dimension(&self) -> usize {
        self.shape.len()
    }

    pub fn cells(&self) -> usize {
        self.shape.iter().product()
    }

    /// The number of cells along the last axis.
    pub fn row_length(&self) -> usize {
        self.shape[self.dimension() - 1]
    }

    pub fn ends(&self, axis: usize) -> (f64, f64) {
        (self.edges[axis][0], self.edges[axis][self.shape[axis]])
    }

    /// The edges along `axis`, measured from the first.
    pub fn offsets(&self, axis: usize) -> Vec<f64> {
        self.edges[axis].iter().map(|edge| edge - self.edges[axis][0]).collect()
    }

    /// The mean width of the cells along `axis`.
    pub fn width(&self, axis: usize) -> f64 {
        let (low, high) = self.ends(axis);
        (high - low) / self.shape[axis] as f64
    }

    /// The centre of a cell along a uniform axis.
    #[inline]
    pub fn centre(&self, axis: usize, index: usize) -> f64 {
        let edges = &self.edges[axis];
        edges[index] + (edges[1] - edges[0]) / 2.0
    }

    pub fn point(&self, cell: usize) -> Vec<f64> {
        let index = unravel(cell, &self.shape);
        index.iter().enumerate().map(|(axis, &i)| self.centre(axis, i)).collect()
    }

    /// The index along `axis` of the cell nearest to `x`.
    pub fn nearest(&self, axis: usize, x: f64) -> usize {
        self.edges[axis].partition_point(|&edge| edge <= x).clamp(1, self.shape[axis]) - 1
    }

    pub fn nearest_cell(&self, x: &[f64]) -> usize {
        (0..self.dimension()).fold(0, |cell, axis| cell * self.shape[axis] + self.nearest(axis, x[axis]))
    }

    pub fn locate(&self, x: &[f64]) -> Option<usize> {
        let inside = |axis: usize| (self.ends(axis).0..=self.ends(axis).1).contains(&x[axis]);
        (0..self.dimension()).all(inside).then(|| self.nearest_cell(x))
    }
}

/// The number of entries of an array, as a float so that it cannot overflow.
pub fn volume(shape: &[usize]) -> f64 {
    shape.iter().map(|&length| length as f64).product()
}

pub fn strides(shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect()
}

#[inline(always)]
pub fn ravel(index: &[usize], strides: &[usize]) -> usize {
    index.iter().zip(strides).map(|(i, stride)| i * stride).sum()
}

pub fn unravel(flat: usize, shape: &[usize]) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    unravel_into(flat, shape, &mut index);
    index
}

#[inline]
pub fn unravel_into(mut flat: usize, shape: &[usize], index: &mut [usize]) {
    for (entry, &length) in index.iter_mut().zip(shape).rev() {
        (flat, *entry) = (flat / length, flat % length);
    }
}
