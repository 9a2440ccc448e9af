//! Where a bound loses: runs of its own policy say where it matters, and the bends of its planes how much.
//!
//! The *strain* of an interval is about the derivative of the expected loss by the logarithm of its width.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::dynamics::{Interval, at_time};
use crate::grid::Grid;
use crate::iteration::product::Product;
use crate::region::wrapped;
use crate::slopes::proof::Backup;
use crate::slopes::proof::branch::{After, Branch, Course, Pieces};
use crate::slopes::proof::field::{Axis, Field, Plane};
use crate::slopes::proof::moves::Moves;
use crate::support::matrix::{Matrix, row, rows, times};

/// The most steps of a run without a horizon.
const MOST_STEPS: usize = 400;
/// The cost of making or using a probe, in multiply-adds for each axis.
pub const PROBE_WORK: f64 = 2000.0;

/// What pieces lose is measured at one of this many probes.
const SPARSE: usize = 8;
/// A *probe* is one step of a run, as a row: the time, the location, a weight, the state, the next mean in the
/// noise's coordinates, and the next state.
const HEAD: usize = 3;

/// Runs under a policy.
#[derive(Debug)]
pub struct Walk<'a> {
    pub product: &'a Product<'a>,
    pub grid: &'a Grid,
    pub courses: &'a [Course<'a>],
    pub moves: &'a Moves<'a>,
    pub horizon: Option<usize>,
}

/// An index that is drawn with these chances.
fn drawn(chances: impl ExactSizeIterator<Item = f64>, random: &mut ChaCha8Rng) -> usize {
    let last = chances.len() - 1;
    let mut left = if last > 0 { random.random() } else { 0.0 };
    chances.take(last).position(|chance| (left -= chance, left < 0.0).1).unwrap_or(last)
}

impl Walk<'_> {
    /// Takes `x` to the next state, and notes the mean on the way.
    fn advance(
        &self,
        x: &mut Vec<f64>,
        (time, step, push): (usize, usize, usize),
        random: &mut ChaCha8Rng,
        probes: &mut Vec<f64>,
    ) {
        let Course { mode, dynamics, pieces, relayed, .. } =
            &self.courses[drawn(self.courses.iter().map(|own| own.mode.weight), random)];
        let mut draw = |pieces: &Pieces| {
            let piece = pieces.roots[drawn(pieces.roots.iter().map(|piece| pieces.mass(piece)), random)];
            pieces.sample(piece, random)
        };
        let moves = self.moves.steps[step].iter().chain(&self.moves.pushes[push]).map(|side| side.middle());
        at_time(dynamics, time).advance(x, &Vec::from_iter(moves.chain(draw(pieces))), &mut Vec::new());
        probes.extend(&*x);
        mode.relay.iter().for_each(|relay| relay.advance(x, &draw(relayed), &mut Vec::new()));
        mode.noise.disturb(x, random);
        *x = times(&mode.frame, x);
        for (axis, (x, after)) in x.iter_mut().zip(&mode.after).enumerate() {
            *x = match *after {
                After::Nothing => *x,
                After::Wrap => wrapped(*x, self.grid.ends(axis)),
                After::Clip(limits) => x.clamp(limits.low, limits.high),
            };
        }
    }

    /// About `count` probes, from the `starts` in turn. `policy` gives the move for a time, a row and a cell.
    pub fn probes(
        &self,
        starts: &Matrix,
        count: usize,
        policy: impl Fn(usize, usize, usize) -> usize,
    ) -> Matrix {
        let (product, width) = (self.product, HEAD + 3 * self.grid.dimension());
        let (mut random, glances) = (ChaCha8Rng::seed_from_u64(0), &self.moves.glances);
        let (mut probes, mut runs) = (Vec::new(), 0);
        while probes.len() < count * width && runs < count && starts.nrows() > 0 {
            let (mut x, mut own) = (row(starts, runs % starts.nrows()).to_vec(), product.rows());
            runs += 1;
            for time in 0..self.horizon.unwrap_or(MOST_STEPS) {
                let Some(cell) = self.grid.locate(&x) else { break };
                let rows = &product.arrival(own, cell).rows;
                let Some(&next) = rows.get(random.random_range(0..rows.len().max(1))) else { break };
                own = next;
                let Some(step) = Some(policy(time, own, cell)).filter(|&step| step < self.moves.steps.len())
                else {
                    break;
                };
                probes.extend([self.horizon.map_or(0, |_| time) as f64, product.locations[own] as f64, 0.0]);
                probes.extend(&x);
                // Each run keeps one disturbance for a while.
                let push = glances[(runs / starts.nrows() + time / 16) % glances.len()];
                self.advance(&mut x, (time, step, push), &mut random, &mut probes);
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
    /// The inputs, and the actions' spacing along each. It is 0 where they are not ours to choose.
    inputs: &'a [Interval],
    spacing: &'a [f64],
    pub strains: Strains,
}

impl<'a> Survey<'a> {
    pub fn new<const N: usize>(
        probes: &'a Matrix,
        backup: &Backup<N>,
        (inputs, spacing): (&'a [Interval], &'a [f64]),
    ) -> Self {
        let mut probes = Vec::from_iter(rows(probes));
        probes.sort_by_key(|probe| (probe[0] as usize, probe[1] as usize));
        let zeros =
            |axes: &[Axis; N], ends: usize| axes.iter().map(|axis| vec![0.0; axis.count() - ends]).collect();
        let (cells, lattice) = (zeros(&backup.cells, 0), zeros(backup.branches[0].field().axes, 2));
        let strains = Strains { cells, lattice, inputs: vec![0.0; spacing.len()] };
        Self { probes, inputs, spacing, strains }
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
            (backup.field(planes), backup.branches[0].field(), backup.field(&backup.arrivals));
        let (labels, mut values) = (product.labels, Vec::new());
        let is_relayed: [bool; N] =
            std::array::from_fn(|axis| backup.branches[0].course.mode.is_relayed(axis));
        let mut mover =
            backup.branches.iter().any(|branch| !branch.course.pieces.is_empty()).then(|| backup.mover());
        for (at, probe) in self.range(time, location).map(|at| (at, self.probes[at])) {
            let [x, mean, next] =
                [0, 1, 2].map(|part| std::array::from_fn(|axis| probe[HEAD + part * N + axis]));
            let (weight, cell) = (probe[2], own.locate(&x));
            add_bends(&own, cell, weight, 0, &mut self.strains.cells);
            add_bends(&smoothed, smoothed.locate(&mean), weight, 1, &mut self.strains.lattice);

            for Branch { course, relay, .. } in &backup.branches {
                let loss =
                    relay.as_ref().map_or(0.0, |relay| weight * course.mode.weight * relay.loss(&mean));
                for axis in (0..N).filter(|&axis| loss > 0.0 && is_relayed[axis]) {
                    if let Some(strain) = self.strains.lattice[axis]
                        .get_mut(smoothed.axes[axis].locate(mean[axis]).wrapping_sub(1))
                    {
                        *strain += loss;
                    }
                }
            }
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

            let step = usize::from(moves[own.position(&cell)]);
            let Some(action) = backup.moves.steps.get(step) else { continue };
            if let Some(mover) = &mut mover {
                // The pieces that straddle a jump lose in proportion to the cell's width.
                if at % SPARSE == 0 {
                    mover.enter(
                        own.position(&cell),
                        &cell,
                        &std::array::from_fn(|axis| own.axes[axis].halves[cell[axis]]),
                    );
                    mover.read(step);
                    let loss = weight * SPARSE as f64 * mover.loss().max(0.0) / N as f64;
                    (0..N).for_each(|axis| self.strains.cells[axis][cell[axis]] += loss);
                }
                continue;
            }
            for (input, &spacing) in self.spacing.iter().enumerate().filter(|(_, spacing)| **spacing > 0.0) {
                let [left, before, now, after, right] = [-1.0, -0.5, 0.0, 0.5, 1.0].map(|by| {
                    let mut u = Vec::from_iter(action.iter().map(|u| u.low));
                    u[input] =
                        (u[input] + by * spacing).clamp(self.inputs[input].low, self.inputs[input].high);
                    score(backup, time, x, u, &mut values)
                });
                self.strains.inputs[input] +=
                    weight * (before.max(after) - now.max(left).max(right)).max(0.0);
            }
        }
    }
}

/// About the lower bound's score for any input, if there are no draws.
fn score<const N: usize>(
    backup: &Backup<N>,
    time: usize,
    x: [f64; N],
    mut u: Vec<f64>,
    values: &mut Vec<f64>,
) -> f64 {
    let (inputs, moves) = (u.len(), backup.moves);
    let after = |&push: &usize| {
        u.truncate(inputs);
        u.extend(moves.pushes[push].iter().map(|side| side.middle()));
        let each = backup.branches.iter().map(|branch| {
            let mut mean = x;
            at_time(&branch.course.dynamics, time).advance(&mut mean, &u, values);
            branch.course.mode.weight * branch.field().at(&mean)
        });
        each.sum::<f64>()
    };
    moves.glances.iter().map(after).fold(f64::INFINITY, f64::min)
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
