//! Small dense matrices, stored by rows.

pub type Matrix = Vec<Vec<f64>>;

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// `into += scale * matrix * vector`.
pub fn accumulate(into: &mut [f64], scale: f64, matrix: &Matrix, vector: &[f64]) {
    for (entry, row) in into.iter_mut().zip(matrix) {
        *entry += scale * dot(row, vector);
    }
}

pub fn has_shape(matrix: &Matrix, rows: usize, columns: usize) -> bool {
    matrix.len() == rows && matrix.iter().all(|row| row.len() == columns)
}
