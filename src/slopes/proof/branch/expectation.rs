//! A plane below one branch's expected score, on a cell, for one step and one push.
//!
//! It is the sum over the pieces of the draws of their chances times their planes. Scores are never negative, so any
//! mass that is left out errs downwards. A piece is split for as long as it loses much.

use super::pieces::{Narrowed, Piece, Pieces};
use crate::slopes::proof::field::Plane;
use crate::slopes::proof::images::{Cursor, PUSHES};
use crate::slopes::proof::reading::Reader;
use crate::slopes::proof::reading_work;

/// An image is not skimmed if it meets more than this many times `2^N` boxes of the lattice.
const WIDE: usize = 24;
/// What one piece may lose in a read, and in a look-up, as shares of the tolerance.
const READ_SHARE: f64 = 0.3;
const LOOK_SHARE: f64 = 4.0;
/// The cost of a look-up, in multiply-adds for each axis, and of a piece in look-ups.
const LOOK_WORK: f64 = 50.0;
const PIECE_LOOKS: usize = 10;

/// `plane(x) + leans . z`, where `z` runs from -1 to 1 across the boxes of the step and the push. In a sum, the
/// leans of the terms can cancel.
#[derive(Debug, Clone, Copy, Default)]
pub struct Leaning<const N: usize> {
    pub plane: Plane<N>,
    pub leans: [f64; PUSHES],
}

impl<const N: usize> Leaning<N> {
    /// From the plane that a reader gave last.
    fn of(mut plane: Plane<N>, reader: &Reader<N>) -> Self {
        plane.value += reader.leans.iter().map(|lean| lean.abs()).sum::<f64>();
        Self { plane, leans: reader.leans }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.plane.add(weight, &other.plane);
        self.leans.iter_mut().zip(other.leans).for_each(|(lean, other)| *lean += weight * other);
    }

    /// The plane that is below it for every `z`.
    pub fn least(&self) -> Plane<N> {
        Plane {
            value: self.plane.value - self.leans.iter().map(|lean| lean.abs()).sum::<f64>(),
            ..self.plane
        }
    }
}

#[derive(Debug)]
pub struct Expectation<'a, const N: usize> {
    pub weight: f64,
    pub cursor: Cursor<'a, N>,
    reader: Reader<'a, N>,
    pieces: &'a Pieces,
    tolerance: f64,
    /// About what the last read lost to its pieces.
    pub loss: f64,
    looks: usize,
    open: Vec<Piece>,
}

impl<'a, const N: usize> Expectation<'a, N> {
    pub fn new(
        weight: f64,
        cursor: Cursor<'a, N>,
        reader: Reader<'a, N>,
        pieces: &'a Pieces,
        tolerance: f64,
    ) -> Self {
        Self { weight, cursor, reader, pieces, tolerance, loss: 0.0, looks: 0, open: vec![] }
    }

    pub fn is_plain(&self) -> bool {
        self.weight == 1.0 && self.pieces.is_empty()
    }

    /// The field at the image's centre, if there are no draws.
    #[inline(always)]
    pub fn at_centre(&mut self, step: usize, push: usize) -> f64 {
        self.looks += 1;
        self.reader.field.at(&self.cursor.centre(step, push))
    }

    /// Sums over the pieces, each split while it seems to lose more than `tolerance`. Unless `is_read`, the result
    /// is only an estimate. Returns about what was lost too.
    fn sum(
        &mut self,
        (step, push, halves): (usize, usize, &[f64; N]),
        tolerance: f64,
        is_read: bool,
    ) -> (Leaning<N>, f64) {
        let (mut sum, mut lost, undrawn) = (Leaning::default(), 0.0, self.cursor.image(step, push));
        for (root, &piece) in self.pieces.roots.iter().enumerate() {
            let mut image = undrawn;
            let columns = self.cursor.add_drawn(&mut image, [step, push, root]);
            let whole = self.pieces.whole(root, image, columns, halves);
            self.open.push(piece);
            while let Some(piece) = self.open.pop() {
                self.looks += PIECE_LOOKS;
                let (Narrowed { image, mass, split }, field) = (whole.narrowed(&piece), &self.reader.field);
                let middle = std::array::from_fn(|axis| (image.low[axis] + image.high[axis]) / 2.0);
                let bend = field.at(&image.low) + field.at(&image.high) - 2.0 * field.at(&middle);
                let mut loss = mass * bend.abs() / 3.0;
                if split.is_none() || loss <= tolerance {
                    if !is_read {
                        sum.plane.value += mass * (field.at(&image.centre) + bend / 6.0);
                        continue;
                    }
                    let plane = self.reader.read(&image, halves);
                    loss = mass * self.reader.loss;
                    if split.is_none() || loss <= 2.0 * tolerance {
                        sum.add(mass, &Leaning::of(plane, &self.reader));
                        lost += loss;
                        continue;
                    }
                }
                for (source, child) in
                    split.into_iter().flat_map(|(source, first)| [(source, first), (source, first + 1)])
                {
                    self.open.push(std::array::from_fn(|at| if at == source { child } else { piece[at] }));
                }
            }
        }
        (sum, lost)
    }

    /// About the expected score from the cell's centre.
    #[inline]
    pub fn look(&mut self, step: usize, push: usize, halves: &[f64; N]) -> f64 {
        if self.pieces.is_empty() {
            return self.at_centre(step, push);
        }
        self.sum((step, push, halves), LOOK_SHARE * self.tolerance, false).0.plane.value
    }

    /// If there are no draws. A skim takes less care, and gives none where it would cost much.
    #[inline(always)]
    pub fn plane(&mut self, step: usize, push: usize, halves: &[f64; N], is_skim: bool) -> Option<Plane<N>> {
        let image = &self.cursor.image(step, push);
        if is_skim { self.reader.skim(image, WIDE << N) } else { Some(self.reader.read(image, halves)) }
    }

    pub fn leaning(
        &mut self,
        step: usize,
        push: usize,
        halves: &[f64; N],
        is_skim: bool,
    ) -> Option<Leaning<N>> {
        if self.pieces.is_empty() {
            return self.plane(step, push, halves, is_skim).map(|plane| Leaning::of(plane, &self.reader));
        }
        let (sum, loss) = self.sum((step, push, halves), READ_SHARE * self.tolerance, true);
        self.loss = loss;
        Some(sum)
    }

    /// The cost of all since the last call, in multiply-adds.
    pub fn take_work(&mut self) -> f64 {
        std::mem::take(&mut self.looks) as f64 * LOOK_WORK * N as f64 + reading_work(&mut self.reader)
    }
}
