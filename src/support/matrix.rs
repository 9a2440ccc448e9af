//! Small dense matrices, stored by rows.
//!
//! The products here add their terms from left to right, so that every caller rounds a point on a face
//! the same way. Where that does not matter, use `ndarray`'s own.

pub type Matrix = ndarray::Array2<f64>;

#[inline]
pub fn row(matrix: &Matrix, at: usize) -> &[f64] {
    let width = matrix.ncols();
    &matrix.as_slice().expect("matrices are stored by rows")[at * width..][..width]
}

#[inline]
pub fn rows(matrix: &Matrix) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
    (0..matrix.nrows()).map(|at| row(matrix, at))
}

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    rows(matrix).map(|row| dot(row, vector)).collect()
}

/// `into += scale * matrix * vector`.
pub fn accumulate(into: &mut [f64], scale: f64, matrix: &Matrix, vector: &[f64]) {
    for (entry, row) in into.iter_mut().zip(rows(matrix)) {
        *entry += scale * dot(row, vector);
    }
}
