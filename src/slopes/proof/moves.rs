//! The best move of a cell.
//!
//! The lower bound may take any action, so plain look-ups pick one. The upper bound must cover all inputs. Its
//! moves are a binary tree of boxes, in which move `k` is the union of `2k + 1` and `2k + 2`. A box is split
//! only if its plane falls below that of the best so far. The result lies below the planes of a whole cover.

use super::field::Plane;
use super::images::Cursor;
use super::reading::Reader;
use crate::side::smaller;

/// A rival is passed over if it could gain no more than this share of what reading the best one lost.
const PATIENCE: f64 = 0.2;
/// The most actions that are read for one cell.
const RIVALS: usize = 12;
/// A box of inputs is split unread if its image meets more than this many times `2^N` boxes of the lattice.
const WIDE: usize = 24;

#[derive(Debug)]
pub struct Mover<'a, const N: usize> {
    pub cursor: Cursor<'a, N>,
    pub reader: Reader<'a, N>,
    pub moves: usize,
    /// A gain below this is not worth a read.
    pub tolerance: f64,
    pub looks: usize,
    hopes: Vec<f64>,
    cover: Vec<Plane<N>>,
    open: Vec<usize>,
}

impl<'a, const N: usize> Mover<'a, N> {
    pub fn new(cursor: Cursor<'a, N>, reader: Reader<'a, N>, moves: usize, tolerance: f64) -> Self {
        Self { cursor, reader, moves, tolerance, looks: 0, hopes: vec![], cover: vec![], open: vec![] }
    }

    #[inline(always)]
    pub fn look(&mut self, step: usize) -> f64 {
        self.looks += 1;
        self.reader.field.at(&self.cursor.centre(step))
    }

    pub fn read(&mut self, step: usize, halves: &[f64; N]) -> Plane<N> {
        self.reader.read(&self.cursor.image(step), halves)
    }

    /// The plane of a good action, and that action.
    pub fn best_action(&mut self, halves: &[f64; N]) -> (Plane<N>, usize) {
        self.hopes.clear();
        for step in 0..self.moves {
            let hope = self.look(step);
            self.hopes.push(hope);
        }
        let (mut best, mut enough) = ((Plane::default(), 0), 0.0);
        for _ in 0..RIVALS {
            let most = |best: (usize, f64), (step, &hope): (usize, &f64)| {
                if hope > best.1 { (step, hope) } else { best }
            };
            let (step, hope) = self.hopes.iter().enumerate().fold((0, 0.0), most);
            if hope <= enough {
                break;
            }
            self.hopes[step] = 0.0;
            let plane = self.read(step, halves);
            if plane.value > best.0.value {
                (best, enough) =
                    ((plane, step), hope - PATIENCE * (hope - plane.value) + self.tolerance * hope);
            }
        }
        best
    }

    /// A plane below those of all inputs, and the leaf that seems best.
    pub fn all_inputs(&mut self, halves: &[f64; N]) -> (Plane<N>, usize) {
        let (mut best, mut spare) = ((Plane::flat(f64::INFINITY), 0), 0.0);
        self.cover.clear();
        self.open.clear();
        self.open.push(0);
        while let Some(step) = self.open.pop() {
            if 2 * step + 1 >= self.moves {
                let plane = self.read(step, halves);
                if plane.value <= 0.0 {
                    return (Plane::default(), step);
                }
                if plane.value < best.0.value {
                    (best, spare) =
                        ((plane, step), PATIENCE * (self.look(step) - plane.value).abs() + self.tolerance);
                }
                self.cover.push(plane);
                continue;
            }
            if !self.cover.is_empty() {
                let plane = self.reader.skim(&self.cursor.image(step), WIDE << N);
                if let Some(plane) =
                    plane.filter(|plane| plane.under(&best.0.slopes, halves) + spare >= best.0.value)
                {
                    self.cover.push(plane);
                    continue;
                }
            }
            let (left, right) = (2 * step + 1, 2 * step + 2);
            let order = if self.look(left) <= self.look(right) { [right, left] } else { [left, right] };
            self.open.extend(order);
        }
        let value =
            self.cover.iter().fold(1.0, |least, plane| smaller(least, plane.under(&best.0.slopes, halves)));
        (Plane { value, ..best.0 }.less(0.0), best.1)
    }
}
