//! `W(m) = E[G(m + w)]` for independent entries of `w`, from planes on cells to planes on a lattice of means.
//!
//! Along one axis `G` is a sum of steps and ramps that start at the faces. Its expectation is computed exactly
//! at the lattice's edges, and joined by chords. What the chord of each step and ramp can overstate is
//! tabulated once, and subtracted. So is the change of the other axes' slopes along a chord. The result errs
//! downwards: `docs/slopes.md` has the proof.

use std::cell::RefCell;

use rayon::prelude::*;

use super::field::{Axis, Cell, Field, Plane};
use super::kernel::Kernel;
use crate::kernel::{LANES, Lanes, grain};
use crate::noise::Law;
use crate::side::larger;
use crate::support::error::Result;
use crate::support::memory::{Shared, zeros};
use crate::support::monitor::Monitor;

/// The cost of moving one number to or from a panel, in multiply-adds.
const COPY: f64 = 25.0;

/// One axis of the smoothing. Without noise it only adds the outside at both ends.
#[derive(Debug)]
struct Pass<const N: usize> {
    axis: usize,
    kernel: Option<Kernel>,
    /// The axes before the pass, but with a single interval along its own.
    across: [Axis; N],
    cells: Axis,
    means: Axis,
    outside: f64,
}

thread_local! {
    static PANELS: RefCell<Vec<Lanes>> = RefCell::default();
}

impl<const N: usize> Pass<N> {
    fn lines(&self) -> usize {
        self.across.iter().map(Axis::count).product()
    }

    fn work(&self) -> f64 {
        let copies = COPY * ((N + 1) * (self.cells.count() + self.means.count())) as f64;
        let lanes = if self.lines() == 1 { 8 } else { self.lines().next_multiple_of(LANES) };
        lanes as f64 * self.kernel.as_ref().map_or(copies / 4.0, |kernel| copies + kernel.taps(N) as f64)
    }

    fn run(&self, input: &[Plane<N>], output: &mut [Plane<N>], monitor: &Monitor) {
        let inner: usize = self.across[self.axis + 1..].iter().map(Axis::count).product();
        let (lines, from, to) = (self.lines(), self.cells.count() * inner, self.means.count() * inner);
        let output = &mut output[..lines / inner * to];
        let Some(kernel) = &self.kernel else {
            return output
                .par_chunks_mut(to)
                .zip(input.par_chunks(from))
                .with_min_len(grain(to as f64))
                .for_each(|(output, input)| {
                    output[..inner].fill(Plane::flat(self.outside));
                    output[inner..][..from].copy_from_slice(input);
                    output[inner + from..].fill(Plane::flat(self.outside));
                });
        };
        let (output, panels) = (Shared(output.as_mut_ptr()), lines.div_ceil(LANES));
        (0..panels).into_par_iter().with_min_len(grain(self.work() / panels as f64)).for_each(|panel| {
            if monitor.check().is_ok() {
                PANELS.with_borrow_mut(|room| {
                    let first = panel * LANES;
                    pulp::Arch::new().dispatch(Panel {
                        pass: self,
                        kernel,
                        first,
                        inner,
                        input,
                        output,
                        room,
                    });
                });
            }
        });
    }
}

/// The work on the lines from `first` on, which lie side by side in `room`.
struct Panel<'a, const N: usize> {
    pass: &'a Pass<N>,
    kernel: &'a Kernel,
    first: usize,
    inner: usize,
    input: &'a [Plane<N>],
    output: Shared<Plane<N>>,
    room: &'a mut Vec<Lanes>,
}

impl<const N: usize> pulp::WithSimd for Panel<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { pass, kernel, first, inner, input, output, room } = self;
        let (own, cells, means) = (pass.axis, pass.cells.count(), pass.means.count());
        let (lanes, is_alone) = (LANES.min(pass.lines() - first), pass.lines() == 1);
        let start =
            |lane: usize, length: usize| (first + lane) / inner * length * inner + (first + lane) % inner;
        let mut halves = [Lanes::ZERO; N];
        let mut line = Cell::new(&pass.across, first);
        for lane in 0..lanes {
            (0..N).for_each(|axis| halves[axis].0[lane] = line.halves[axis]);
            line.advance();
        }

        // Slopes become tilts: the change over half a cell. One cell at each end stands for the outside.
        room.resize(room.len().max((N + 5) * (cells + 2) + (N + 1) * means), Lanes::ZERO);
        let (before, after) = room.split_at_mut((N + 5) * (cells + 2));
        let (mut before, mut after) = (before.chunks_mut(cells + 2), after.chunks_mut(means));
        let mut column = || before.next().expect("room for it");
        let (values, tilts, changes) = (column(), [0; N].map(|_| column()), [0; 4].map(|_| column()));
        let starts: [usize; LANES] = std::array::from_fn(|lane| start(lane.min(lanes - 1), cells));
        let mut is_level = true;
        for cell in 0..cells {
            halves[own] = Lanes([pass.cells.halves[cell]; LANES]);
            for lane in 0..LANES {
                let plane = &input[starts[lane] + cell * inner];
                values[cell + 1].0[lane] = plane.value;
                (0..N).for_each(|axis| tilts[axis][cell + 1].0[lane] = plane.slopes[axis]);
            }
            (0..N).for_each(|axis| tilts[axis][cell + 1].merge(&halves[axis], |slope, half| slope * half));
            is_level &= values[cell + 1].0 == [pass.outside; LANES] && pass.outside == 0.0;
        }
        for end in [0, cells + 1] {
            values[end] = Lanes([pass.outside; LANES]);
            (0..N).for_each(|axis| tilts[axis][end] = Lanes::ZERO);
        }
        let starts: [usize; LANES] = std::array::from_fn(|lane| start(lane.min(lanes - 1), means));
        // SAFETY: `Pass::run` cut the output to size, and these lines are this panel's.
        let write = |lane: usize, mean: usize, plane| unsafe {
            output.0.add(starts[lane] + mean * inner).write(plane)
        };
        if is_level {
            return (0..means)
                .for_each(|mean| (0..lanes).for_each(|lane| write(lane, mean, Plane::default())));
        }

        let rate = |cell: usize| pass.cells.halves.get(cell.wrapping_sub(1)).map_or(0.0, |half| half.recip());
        for face in 0..=cells {
            let (left, right, rates) =
                (tilts[own][face].0, tilts[own][face + 1].0, [rate(face), rate(face + 1)]);
            let mut twist = [0.0; LANES];
            for tilts in (0..N).filter(|&axis| axis != own).map(|axis| &tilts[axis]) {
                (0..LANES)
                    .for_each(|lane| twist[lane] += (tilts[face + 1].0[lane] - tilts[face].0[lane]).abs());
            }
            for lane in 0..LANES {
                let step = (values[face + 1].0[lane] - right[lane]) - (values[face].0[lane] + left[lane]);
                changes[0][face].0[lane] = larger(twist[lane] + step, 0.0);
                changes[1][face].0[lane] = larger(twist[lane] - step, 0.0);
                changes[2][face].0[lane] = larger(right[lane] * rates[1] - left[lane] * rates[0], 0.0);
                changes[3][face].0[lane] = right[lane].abs();
            }
        }

        // The slot of this axis's own tilts holds the losses.
        let mut column = || after.next().expect("room for it");
        let (heights, leans) = (column(), [0; N].map(|_| column()));
        heights.fill(Lanes::ZERO);
        kernel.mass.add::<S>(&values[1..], heights, 1.0, is_alone);
        kernel.moment.add::<S>(&tilts[own][1..], heights, 0.0, is_alone);
        for axis in 0..N {
            leans[axis].fill(Lanes::ZERO);
            if axis != own {
                kernel.mass.add::<S>(&tilts[axis][1..], leans[axis], 0.0, is_alone);
            }
        }
        for (band, changes) in kernel.losses.iter().zip(&changes) {
            band.add::<S>(changes, leans[own], 0.0, is_alone);
        }

        let mut rates = halves.map(|halves| halves.0.map(|half| if half > 0.0 { 0.5 / half } else { 0.0 }));
        for mean in 0..means - 2 {
            rates[own] = [0.5 / pass.means.halves[mean + 1]; LANES];
            let (mut value, mut slopes) = ([0.0; LANES], [[0.0; LANES]; N]);
            for lane in 0..LANES {
                let (left, right) = (heights[mean].0[lane], heights[mean + 1].0[lane]);
                value[lane] = (left + right) / 2.0 - leans[own][mean].0[lane];
                slopes[own][lane] = (right - left) * rates[own][lane];
            }
            for axis in (0..N).filter(|&axis| axis != own) {
                for lane in 0..LANES {
                    let (left, right) = (leans[axis][mean].0[lane], leans[axis][mean + 1].0[lane]);
                    value[lane] -= (right - left).abs() / 2.0;
                    slopes[axis][lane] = (left + right) * rates[axis][lane];
                }
            }
            for lane in 0..lanes {
                let slopes = std::array::from_fn(|axis| slopes[axis][lane]);
                write(lane, mean + 1, Plane { value: value[lane], slopes }.less(super::DUST));
            }
        }
        for lane in 0..lanes {
            write(lane, 0, Plane::flat(kernel.beyond[0]));
            write(lane, means - 1, Plane::flat(kernel.beyond[1]));
        }
    }
}

#[derive(Debug)]
pub struct Smoothing<const N: usize> {
    passes: Vec<Pass<N>>,
    /// The lattice, with an unbounded interval at each end.
    pub axes: [Axis; N],
    buffers: [Vec<Plane<N>>; 2],
}

/// The noise along one axis, and the edges of its lattice. Without noise they are those of the cells.
pub type Shaken<'a> = Option<(&'a Law, Vec<f64>)>;

impl<const N: usize> Smoothing<N> {
    /// `outside` is the score beyond the `cells` along each axis. Normal laws are cut at `reach` standard deviations.
    pub fn new(
        cells: &[Axis; N],
        courses: [Shaken; N],
        outside: [f64; N],
        reach: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let means =
            |axis: usize| Axis::padded(courses[axis].as_ref().map_or(&cells[axis].edges, |(_, edges)| edges));
        let mut order = Vec::from_iter((0..N).map(|axis| (axis, means(axis))));
        // Axes that shrink go first.
        let growth = |(axis, means): &(usize, Axis)| means.count() as f64 / cells[*axis].count() as f64;
        order.sort_by(|a, b| growth(a).total_cmp(&growth(b)));
        let (mut axes, mut passes, mut sizes) = (cells.clone(), Vec::new(), [0.0f64; 2]);
        for (at, (axis, means)) in order.into_iter().enumerate() {
            let outside = outside[axis];
            let kernel = |(law, edges): &(&Law, Vec<f64>)| {
                Kernel::new(&cells[axis], edges, law, outside, reach, monitor)
            };
            let (kernel, mut across) = (courses[axis].as_ref().map(kernel).transpose()?, axes.clone());
            (across[axis], axes[axis]) = (Axis::new(vec![0.0, 1.0]), means.clone());
            sizes[(N - 1 - at) % 2] =
                sizes[(N - 1 - at) % 2].max(axes.iter().map(|axis| axis.count() as f64).product());
            passes.push(Pass { axis, kernel, across, cells: cells[axis].clone(), means, outside });
        }
        monitor.reserve((sizes[0] + sizes[1]) * size_of::<Plane<N>>() as f64, "the lattice of means")?;
        Ok(Self { passes, axes, buffers: sizes.map(|size| zeros(size as usize)) })
    }

    /// The number of weights.
    pub fn taps(&self) -> f64 {
        self.passes.iter().filter_map(|pass| pass.kernel.as_ref()).map(|kernel| kernel.taps(1) as f64).sum()
    }

    /// The cost of one run, in multiply-adds.
    pub fn work(&self) -> f64 {
        self.passes.iter().map(Pass::work).sum()
    }

    pub fn run(&mut self, planes: &[Plane<N>], monitor: &Monitor) -> Result<()> {
        let [mut write, mut read] = self.buffers.each_mut();
        if N.is_multiple_of(2) {
            std::mem::swap(&mut read, &mut write);
        }
        for (at, pass) in self.passes.iter().enumerate() {
            pass.run(if at == 0 { planes } else { read }, write, monitor);
            monitor.check()?;
            std::mem::swap(&mut read, &mut write);
        }
        Ok(())
    }

    /// The result of the last run.
    pub fn field(&self) -> Field<'_, N> {
        Field::new(&self.axes, &self.buffers[0])
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::noise::Table;

    /// Random planes within `0..1` on a grid whose first axis has the `law`, against a sum over the `atoms` of the
    /// true law. `kind` picks which of the values, own slopes and other slopes vary.
    fn check(law: &Law, atoms: &[(f64, f64)], kind: [f64; 3], slip: f64) {
        let (mut random, monitor) = (ChaCha8Rng::seed_from_u64(0), Monitor::default());
        let cells = [vec![-3.0, -1.0, 0.0, 0.4, 2.0, 3.0], vec![0.0, 2.0]].map(Axis::new);
        let means = vec![-3.5, -2.2, -0.9, -0.6, 0.3, 0.5, 1.0, 2.5];
        let mut loss = 0.0;
        for round in 0..60 {
            let outside = f64::from(round % 2);
            let planes = Vec::from_iter((0..5).map(|cell| {
                let [value, own, other] = kind.map(|size| size * random.random_range(-0.15..0.15));
                Plane { value: 0.5 + value, slopes: [own / cells[0].halves[cell], other] }
            }));
            let courses = [Some((law, means.clone())), None];
            let mut smoothing = Smoothing::new(&cells, courses, [outside; 2], 7.0, &monitor).unwrap();
            smoothing.run(&planes, &monitor).unwrap();
            let score =
                |y: [f64; 2]| if y[0].abs() > 3.0 { outside } else { Field::new(&cells, &planes).at(&y) };
            for _ in 0..100 {
                let mean = [random.random_range(-5.0..5.0), if random.random() { 1e-9 } else { 2.0 }];
                let exact: f64 = atoms.iter().map(|(w, mass)| mass * score([mean[0] + w, mean[1]])).sum();
                let found = smoothing.field().at(&mean);
                assert!(found <= exact + slip, "{mean:?} {found} {exact}");
                loss += (exact - found) / 6000.0;
            }
        }
        assert!(loss < 0.35, "{loss}");
    }

    const KINDS: [[f64; 3]; 4] = [[3.0, 0.0, 0.0], [0.0, 3.0, 0.0], [0.0, 0.0, 3.0], [1.0; 3]];

    #[test]
    fn smoothed_planes_are_below_the_expectation_under_a_normal_law() {
        let cdf = |at: i32| crate::noise::normal_cdf(f64::from(at) / 200.0);
        let atoms = Vec::from_iter(
            (-900..900).map(|at| (0.3 * (f64::from(at) + 0.5) / 200.0, cdf(at + 1) - cdf(at))),
        );
        KINDS.into_iter().for_each(|kind| check(&Law::Normal(0.3), &atoms, kind, 2e-3));
    }

    #[test]
    fn smoothed_planes_are_below_the_expectation_under_atoms() {
        let law = Law::Table(Table {
            knots: vec![-0.3, -0.3, 0.25, 0.25],
            cdf: vec![0.0, 0.7, 0.7, 1.0],
            blur: 0.0,
            band: vec![],
        });
        KINDS.into_iter().for_each(|kind| check(&law, &[(-0.3, 0.7), (0.25, 0.3)], kind, 1e-12));
    }

    #[test]
    fn mass_may_lie_anywhere_between_its_knots() {
        let knots = Vec::from_iter((0..=10).map(|at| f64::from(at) / 10.0 - 0.5));
        let cdf = Vec::from_iter((0..=10).map(|at| f64::from(at) / 10.0));
        let law = Law::Table(Table { knots: knots.clone(), cdf, blur: 0.1, band: vec![] });
        for (ends, by) in [(&knots[..10], 1e-9), (&knots[1..], 0.0)] {
            let atoms = Vec::from_iter(ends.iter().map(|knot| (knot + by, 0.1)));
            KINDS.into_iter().for_each(|kind| check(&law, &atoms, kind, 1e-12));
        }
    }

    #[test]
    fn an_unknown_law_may_be_any_in_its_band() {
        let (knots, cdf) = (vec![-0.3, -0.3, 0.25, 0.25], vec![0.03, 0.5, 0.5, 0.97]);
        let law = Law::Table(Table { knots, cdf, blur: 0.0, band: vec![0.03; 5] });
        for (first, last) in [(-4.5, 4.5), (-1.5, 2.0), (-0.31, 0.26)] {
            let least = [(first, 0.06), (-0.3, 0.47), (0.25, 0.47)];
            for atoms in [least, [(-0.3, 0.47), (0.25, 0.47), (last, 0.06)]] {
                KINDS.into_iter().for_each(|kind| check(&law, &atoms, kind, 1e-12));
            }
        }
    }

    #[test]
    fn the_lost_digits_of_a_narrow_cell_are_charged() {
        let (monitor, cells, law) = (Monitor::default(), [Axis::new(vec![-1e-9, 1e-9])], Law::Normal(1.0));
        for mean in (1..40).map(|at| -0.05 * f64::from(at)) {
            let course = Some((&law, vec![mean, mean + 1e-10]));
            let mut smoothing = Smoothing::new(&cells, [course], [0.0], 7.0, &monitor).unwrap();
            smoothing.run(&[Plane { value: 0.5, slopes: [0.5e9] }], &monitor).unwrap();
            assert!(smoothing.field().at(&[mean + 5e-11]) < 1.01e-9 * 0.399 * (-mean * mean / 2.0).exp());
        }
    }

    #[test]
    fn mass_between_knots_is_charged_on_a_slope_with_no_step() {
        let (monitor, cells) = (Monitor::default(), [Axis::new(vec![-5.0, 5.0])]);
        let law = Law::Table(Table { knots: vec![0.0, 1.0], cdf: vec![0.0, 1.0], blur: 1.0, band: vec![] });
        let mut smoothing =
            Smoothing::new(&cells, [Some((&law, vec![-1.0, 1.0]))], [0.0], 7.0, &monitor).unwrap();
        smoothing.run(&[Plane { value: 0.5, slopes: [0.05] }], &monitor).unwrap();
        assert!((0.0..=0.5).contains(&smoothing.field().at(&[0.0])));
    }
}
