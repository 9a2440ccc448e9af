//! The product of cells and automaton locations, which is never built.
//!
//! Arriving in a cell from location `q` scores the least that any of the cell's letters leads to.
//! For the lower bound that is the paper's robust choice, and for the upper its optimistic one.

use rayon::prelude::*;

use crate::automaton::Automaton;
use crate::kernel::vectorised;
use crate::labels::Labels;
use crate::side::{Side, smaller};
use crate::support::error::Result;
use crate::support::graph;
use crate::support::monitor::Monitor;

/// Cells that one thread takes at a time in a plain loop over cells.
pub const CHUNK: usize = 8192;

/// The least of `cap` and the scores in some rows.
#[derive(Debug, Clone)]
pub struct Arrival {
    pub cap: f64,
    pub rows: Vec<usize>,
}

#[derive(Debug)]
pub struct Product<'a> {
    pub labels: &'a Labels,
    pub side: Side,
    /// The location of each row of scores. The other locations have a constant score and no row.
    pub locations: Vec<usize>,
    /// For each row and class of cells. One more row, the last, is for the first letter of a run.
    pub arrivals: Vec<Vec<Arrival>>,
}

impl<'a> Product<'a> {
    /// If `closed`, the labels hold every letter that can occur, so that a location from which they
    /// never lead to acceptance has failed.
    pub fn new(
        automaton: &Automaton,
        labels: &'a Labels,
        side: Side,
        closed: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let count = automaton.locations();
        monitor.reserve(120.0 * count as f64 * labels.classes.len() as f64, "the automaton's transitions")?;
        let targets = |q: usize| -> Result<Vec<Vec<u32>>> {
            let of = |cubes: &Vec<_>| cubes.iter().flat_map(|&cube| automaton.successors(q, cube)).collect();
            monitor.check().map(|()| labels.classes.iter().map(of).collect())
        };
        let targets = (0..count).map(targets).collect::<Result<Vec<_>>>()?;

        let edges = (0..count).flat_map(|q| targets[q].iter().flatten().map(move |&next| (q, next as usize)));
        let mut live =
            if closed { graph::reaching(count, edges, automaton.accepting) } else { vec![true; count] };
        automaton.accepting.iter().chain(&automaton.rejecting).for_each(|&q| live[q] = false);
        let locations: Vec<usize> = (0..count).filter(|&q| live[q]).collect();
        let arrival = |targets: &Vec<u32>| {
            let mut arrival =
                Arrival { cap: if targets.is_empty() { side.flip(0.0) } else { 1.0 }, rows: vec![] };
            for &q in targets {
                match locations.binary_search(&(q as usize)) {
                    Ok(row) => arrival.rows.push(row),
                    Err(_) => {
                        let accepts = automaton.accepting == Some(q as usize);
                        arrival.cap = arrival.cap.min(side.flip(f64::from(accepts)));
                    }
                }
            }
            arrival.rows.retain(|_| arrival.cap > 0.0);
            arrival.rows.sort_unstable();
            arrival.rows.dedup();
            arrival
        };
        let arrivals =
            locations.iter().chain(&[0]).map(|&q| targets[q].iter().map(arrival).collect()).collect();
        Ok(Self { labels, side, locations, arrivals })
    }

    pub fn cells(&self) -> usize {
        self.labels.cells()
    }

    pub fn rows(&self) -> usize {
        self.locations.len()
    }

    pub fn successors(&self, row: usize) -> impl Iterator<Item = usize> {
        self.arrivals[row].iter().flat_map(|arrival| arrival.rows.iter().copied())
    }

    /// The strongly connected components of the rows, each after those it leads to. Within one, a
    /// row comes after its successors where it can.
    pub fn components(&self) -> Vec<Vec<usize>> {
        let edges = (0..self.rows()).flat_map(|row| self.successors(row).map(move |next| (row, next)));
        let mut components = graph::components(self.rows(), edges);
        components.iter_mut().for_each(|rows| rows.sort_unstable_by(|a, b| b.cmp(a)));
        components
    }

    pub fn is_cyclic(&self, component: &[usize]) -> bool {
        component.len() > 1 || self.successors(component[0]).any(|row| row == component[0])
    }

    pub fn arrival(&self, row: usize, cell: usize) -> &Arrival {
        &self.arrivals[row][self.labels.runs[self.labels.run_of(cell)].class]
    }

    /// Writes the score of arriving in each cell from `row`.
    pub fn arrive(&self, row: usize, scores: &[f64], out: &mut [f64]) {
        out.par_chunks_mut(CHUNK).enumerate().with_min_len(2).for_each(|(chunk, out)| {
            arrive_chunk(self.labels, &self.arrivals[row], scores, chunk * CHUNK, out);
        });
    }
}

vectorised! {
    fn arrive_chunk(
        labels: &'a Labels,
        arrivals: &'a [Arrival],
        scores: &'a [f64],
        first: usize,
        out: &'a mut [f64],
    ) -> () {
        let (mut start, last) = (first, first + out.len());
        for run in &labels.runs[labels.run_of(first)..=labels.run_of(last - 1)] {
            let Arrival { cap, rows } = &arrivals[run.class];
            let part = &mut out[start - first..run.end.min(last) - first];
            let from = |row: usize| &scores[row * labels.cells() + start..];
            match rows.first() {
                Some(&row) => part.copy_from_slice(&from(row)[..part.len()]),
                None => part.fill(*cap),
            }
            for &row in rows.iter().skip(1) {
                part.iter_mut().zip(from(row)).for_each(|(out, &score)| *out = smaller(*out, score));
            }
            start = run.end;
        }
    }
}
