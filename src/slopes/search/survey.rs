//! Where a bound loses: runs of its own policy say where it matters, and the bends of its planes how much.
//!
//! The *strain* of an interval is about the derivative of the expected loss by the logarithm of its width.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::dynamics::{Dynamics, Interval};
use crate::grid::Grid;
use crate::iteration::product::Product;
use crate::noise::Noise;
use crate::slopes::proof::Backup;
use crate::slopes::proof::field::{Axis, Field, Plane};
use crate::support::matrix::{Matrix, row, rows, times};

/// The most steps of a run without a horizon.
const MOST_STEPS: usize = 400;
/// The cost of making or using a probe, in multiply-adds for each axis.
pub const PROBE_WORK: f64 = 2000.0;

/// A *probe* is one step of a run, as a row: the time, the location, a weight, the state, the next mean in the
/// noise's coordinates, and the next state.
const HEAD: usize = 3;

/// Runs under a policy.
#[derive(Debug)]
pub struct Walk<'a> {
    pub product: &'a Product<'a>,
    pub grid: &'a Grid,
    /// These two are in the noise's coordinates, from which `frame` leads back.
    pub dynamics: &'a Dynamics,
    pub noise: &'a Noise,
    pub frame: &'a Matrix,
    pub moves: &'a [Vec<Interval>],
    pub horizon: Option<usize>,
}

impl Walk<'_> {
    /// About `count` probes, from the `starts` in turn. `policy` gives the move for a time, a row and a cell.
    pub fn probes(
        &self,
        starts: &Matrix,
        count: usize,
        policy: impl Fn(usize, usize, usize) -> usize,
    ) -> Matrix {
        let (product, width) = (self.product, HEAD + 3 * self.grid.dimension());
        let (mut random, mut values) = (ChaCha8Rng::seed_from_u64(0), Vec::new());
        let (mut probes, mut runs) = (Vec::new(), 0);
        while probes.len() < count * width && runs < count && starts.nrows() > 0 {
            let (mut x, mut own) = (row(starts, runs % starts.nrows()).to_vec(), product.rows());
            runs += 1;
            for time in 0..self.horizon.unwrap_or(MOST_STEPS) {
                let Some(cell) = self.grid.locate(&x) else { break };
                let rows = &product.arrival(own, cell).rows;
                let Some(&next) = rows.get(random.random_range(0..rows.len().max(1))) else { break };
                own = next;
                let Some(inputs) = self.moves.get(policy(time, own, cell)) else { break };
                probes.extend([self.horizon.map_or(0, |_| time) as f64, product.locations[own] as f64, 0.0]);
                probes.extend(&x);
                self.dynamics.advance(
                    &mut x,
                    &Vec::from_iter(inputs.iter().map(|u| u.middle())),
                    &mut values,
                );
                probes.extend(&x);
                self.noise.disturb(&mut x, &mut random);
                x = times(self.frame, &x);
                probes.extend(&x);
            }
        }
        probes.chunks_mut(width).for_each(|probe| probe[2] = (runs as f64).recip());
        Matrix::from_shape_vec((probes.len() / width, width), probes).expect("whole rows")
    }
}

#[derive(Debug, Clone, Default)]
pub struct Strains {
    /// For each axis, of each cell and of each bounded interval of the lattice.
    pub cells: Vec<Vec<f64>>,
    pub lattice: Vec<Vec<f64>>,
    /// For each input, what actions at half the spacing would gain.
    pub inputs: Vec<f64>,
}

#[derive(Debug)]
pub struct Survey<'a> {
    /// Sorted by time and location.
    probes: Vec<&'a [f64]>,
    dynamics: &'a Dynamics,
    moves: &'a [Vec<Interval>],
    /// The inputs, and the actions' spacing along each. It is 0 where they are not ours to choose.
    inputs: &'a [Interval],
    spacing: &'a [f64],
    pub strains: Strains,
}

impl<'a> Survey<'a> {
    pub fn new<const N: usize>(
        probes: &'a Matrix,
        backup: &Backup<N>,
        (dynamics, moves): (&'a Dynamics, &'a [Vec<Interval>]),
        (inputs, spacing): (&'a [Interval], &'a [f64]),
    ) -> Self {
        let mut probes = Vec::from_iter(rows(probes));
        probes.sort_by_key(|probe| (probe[0] as usize, probe[1] as usize));
        let zeros =
            |axes: &[Axis; N], ends: usize| axes.iter().map(|axis| vec![0.0; axis.count() - ends]).collect();
        let (cells, lattice) = (zeros(&backup.cells, 0), zeros(&backup.smoothing.axes, 2));
        let strains = Strains { cells, lattice, inputs: vec![0.0; spacing.len()] };
        Self { probes, dynamics, moves, inputs, spacing, strains }
    }

    fn range(&self, time: usize, location: usize) -> std::ops::Range<usize> {
        let before = |location| {
            self.probes.partition_point(|probe| (probe[0] as usize, probe[1] as usize) < (time, location))
        };
        before(location)..before(location + 1)
    }

    pub fn visits(&self, time: usize, location: usize) -> bool {
        !self.range(time, location).is_empty()
    }

    /// Adds the strains of a row that has just been backed up, to these `planes` and `moves`.
    pub fn measure<const N: usize>(
        &mut self,
        backup: &Backup<N>,
        product: &Product,
        (time, location): (usize, usize),
        planes: &[Plane<N>],
        moves: &[u16],
    ) {
        let (own, smoothed, arrivals) =
            (backup.field(planes), backup.smoothing.field(), backup.field(&backup.arrivals));
        let (labels, mut values) = (product.labels, Vec::new());
        for probe in &self.probes[self.range(time, location)] {
            let [x, mean, next] =
                [0, 1, 2].map(|part| std::array::from_fn(|axis| probe[HEAD + part * N + axis]));
            let (weight, cell) = (probe[2], own.locate(&x));
            add_bends(&own, cell, weight, 0, &mut self.strains.cells);
            add_bends(&smoothed, smoothed.locate(&mean), weight, 1, &mut self.strains.lattice);

            // A cell that may show several letters loses the whole jump between them.
            let landing = arrivals.locate(&next);
            let letters = &labels.classes[labels.runs[labels.run_of(arrivals.position(&landing))].class];
            if letters.len() > 1 || letters.iter().any(|cube| cube.unsure != 0) {
                let value = arrivals.planes[arrivals.position(&landing)].value;
                for axis in 0..N {
                    let jumps =
                        neighbours(&arrivals, landing, axis).map(|(other, _)| (other.value - value).abs());
                    self.strains.cells[axis][landing[axis]] += weight * jumps.fold(0.0, f64::max) / 2.0;
                }
            }

            let Some(action) = self.moves.get(usize::from(moves[own.position(&cell)])) else { continue };
            for (input, &spacing) in self.spacing.iter().enumerate().filter(|(_, spacing)| **spacing > 0.0) {
                let [left, before, now, after, right] = [-1.0, -0.5, 0.0, 0.5, 1.0].map(|by| {
                    let (mut u, mut mean) = (Vec::from_iter(action.iter().map(|u| u.low)), x);
                    u[input] =
                        (u[input] + by * spacing).clamp(self.inputs[input].low, self.inputs[input].high);
                    self.dynamics.advance(&mut mean, &u, &mut values);
                    smoothed.at(&mean)
                });
                self.strains.inputs[input] +=
                    weight * (before.max(after) - now.max(left).max(right)).max(0.0);
            }
        }
    }
}

/// The bounded boxes beside one along an axis, and how far their centres are from its own.
fn neighbours<'a, const N: usize>(
    field: &'a Field<N>,
    index: [usize; N],
    at: usize,
) -> impl Iterator<Item = (&'a Plane<N>, f64)> {
    let axis = &field.axes[at];
    let beside = [index[at].wrapping_sub(1), index[at] + 1].into_iter();
    beside.filter(|&other| axis.halves.get(other).is_some_and(|&half| half > 0.0)).map(move |other| {
        let position = field.position(&index) + other * field.strides[at] - index[at] * field.strides[at];
        (&field.planes[position], axis.centres[other] - axis.centres[index[at]])
    })
}

/// `strains` leaves out the first `skipped` intervals of each axis.
fn add_bends<const N: usize>(
    field: &Field<N>,
    index: [usize; N],
    weight: f64,
    skipped: usize,
    strains: &mut [Vec<f64>],
) {
    let halves: [f64; N] = std::array::from_fn(|axis| field.axes[axis].halves[index[axis]]);
    let own = &field.planes[field.position(&index)];
    for axis in (0..N).filter(|&axis| halves[axis] > 0.0) {
        for (other, distance) in neighbours(field, index, axis) {
            let ratio = 2.0 * halves[axis] / distance.abs();
            let bend = (other.value - own.value - own.slopes[axis] * distance).abs() * ratio * ratio / 3.0;
            let turn = |across: usize| (other.slopes[across] - own.slopes[across]).abs() * halves[across];
            let twist = (0..N).filter(|&across| across != axis).map(turn).sum::<f64>() * ratio / 2.0;
            strains[axis][index[axis] - skipped] += weight * (bend + twist) / 2.0;
        }
    }
}
