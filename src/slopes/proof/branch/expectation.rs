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
const READ_SHARE: f64 = 0.1;
const LOOK_SHARE: f64 = 2.0;
/// The cost of a look-up, in multiply-adds for each axis, and of a piece in look-ups.
const LOOK_WORK: f64 = 50.0;
const PIECE_LOOKS: usize = 8;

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

    /// Sums what `judge` makes of the pieces: a plane, and about what that loses. Returns the loss too.
    fn sum(
        &mut self,
        (step, push, halves): (usize, usize, &[f64; N]),
        tolerance: f64,
        mut judge: impl FnMut(&mut Reader<N>, &Narrowed<N>) -> (Leaning<N>, f64),
    ) -> (Leaning<N>, f64) {
        let (mut sum, mut lost, undrawn) = (Leaning::default(), 0.0, self.cursor.image(step, push));
        for (root, &piece) in self.pieces.roots.iter().enumerate() {
            let mut image = undrawn;
            let columns = self.cursor.add_drawn(&mut image, [step, push, root]);
            self.open.push(piece);
            while let Some(piece) = self.open.pop() {
                self.looks += PIECE_LOOKS;
                let part = self.pieces.narrowed((&image, &columns), root, piece, halves);
                let (plane, loss) = judge(&mut self.reader, &part);
                match part.halves.filter(|_| part.mass * loss > tolerance) {
                    Some(halves) => self.open.extend(halves),
                    None => {
                        sum.add(part.mass, &plane);
                        lost += part.mass * loss;
                    }
                }
            }
        }
        (sum, lost)
    }

    /// About the expected score from the cell's centre.
    pub fn look(&mut self, step: usize, push: usize, halves: &[f64; N]) -> f64 {
        if self.pieces.is_empty() {
            return self.at_centre(step, push);
        }
        let judge = |reader: &mut Reader<N>, Narrowed { image, .. }: &Narrowed<N>| {
            let [low, centre, high] = [&image.low, &image.centre, &image.high].map(|y| reader.field.at(y));
            let middle =
                reader.field.at(&std::array::from_fn(|axis| (image.low[axis] + image.high[axis]) / 2.0));
            let bend = low + high - 2.0 * middle;
            (Leaning { plane: Plane::flat(centre + bend / 6.0), leans: [0.0; PUSHES] }, bend.abs())
        };
        self.sum((step, push, halves), LOOK_SHARE * self.tolerance, judge).0.plane.value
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
        let judge = |reader: &mut Reader<N>, part: &Narrowed<N>| {
            (Leaning::of(reader.read(&part.image, halves), reader), reader.loss)
        };
        let (sum, loss) = self.sum((step, push, halves), READ_SHARE * self.tolerance, judge);
        self.loss = loss;
        Some(sum)
    }

    /// The cost of all since the last call, in multiply-adds.
    pub fn take_work(&mut self) -> f64 {
        std::mem::take(&mut self.looks) as f64 * LOOK_WORK * N as f64 + reading_work(&mut self.reader)
    }
}
