//! One sweep over an array along one axis.
//!
//! Sixteen lines of the array are copied side by side into a panel that stays in cache, all the
//! steps run on the panel, and the result is copied out. Each lane is computed on its own, so the
//! result does not depend on how panels are shared between threads.

use std::cell::RefCell;

use rayon::prelude::*;

use super::{Band, grain, vectorised};
use crate::grid::volume;
use crate::memory::prefetch;
use crate::monitor::Monitor;
use crate::side::{Side, larger, smaller};

pub const LANES: usize = 16;
/// Rows this long are vectorised well as they lie.
const WIDE: usize = 64;

/// The costs of a comparison and of a copy to or from a panel, in multiply-adds.
const COMPARE: f64 = 2.5;
const COPY: f64 = 8.0;

#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    #[inline(always)]
    fn merge(&mut self, other: &Lanes, pick: impl Fn(f64, f64) -> f64) {
        for lane in 0..LANES {
            self.0[lane] = pick(self.0[lane], other.0[lane]);
        }
    }
}

/// For each output row, the best of `variants` input rows, tagged with which one it was.
#[derive(Debug)]
pub struct Choice {
    pub side: Side,
    pub variants: usize,
    pub rows: Vec<u32>,
    /// Each value is masked with `keep`, then `variant * stride` is added to its bits.
    pub keep: u64,
    pub stride: u64,
}

#[derive(Debug)]
pub enum Step {
    Weigh(Band),
    /// For each `(start, end, cap)`, the least of `cap` and the rows `start..end`.
    Least(Vec<(usize, usize, f64)>),
    /// Puts `below.0` rows of `below.1` first and one row of `above` last, then takes the least of
    /// each `length` consecutive rows, or of as many as are left.
    Window {
        length: usize,
        below: (usize, f64),
        above: f64,
    },
    Choose(Choice),
}

impl Step {
    /// The number of output rows for `rows` input rows.
    pub fn length(&self, rows: usize) -> usize {
        match self {
            Step::Weigh(band) => band.rows,
            Step::Least(ranges) => ranges.len(),
            Step::Window { below, .. } => below.0 + rows + 1,
            Step::Choose(choice) => choice.rows.len() / choice.variants,
        }
    }

    fn work(&self, rows: usize) -> f64 {
        match self {
            Step::Weigh(band) => (band.taps() + 2 * band.rows) as f64,
            Step::Least(ranges) => COMPARE * ranges.iter().map(|(a, b, _)| b - a + 1).sum::<usize>() as f64,
            Step::Window { length, .. } => COMPARE * (rows * (2 + length.ilog2() as usize)) as f64,
            Step::Choose(choice) => COMPARE * choice.rows.len() as f64,
        }
    }

    #[inline(always)]
    fn apply<S: pulp::Simd>(&self, input: &[Lanes], output: &mut [Lanes]) {
        match *self {
            Step::Weigh(ref band) => band.apply::<S>(input, output),
            Step::Least(ref ranges) => {
                for (&(start, end, cap), out) in ranges.iter().zip(output) {
                    let mut least = Lanes([cap; LANES]);
                    for row in &input[start..end] {
                        least.merge(row, smaller);
                    }
                    *out = least;
                }
            }
            Step::Window { length, below: (count, below), above } => {
                let rows = count + input.len() + 1;
                output[..count].fill(Lanes([below; LANES]));
                output[count..rows - 1].copy_from_slice(input);
                output[rows - 1] = Lanes([above; LANES]);
                let mut covered = 1;
                while covered < length {
                    let step = covered.min(length - covered);
                    for row in 0..rows.saturating_sub(step) {
                        let later = output[row + step];
                        output[row].merge(&later, smaller);
                    }
                    covered += step;
                }
            }
            Step::Choose(ref choice) => match choice.side {
                Side::Lower => choice.apply(input, output, larger),
                Side::Upper => choice.apply(input, output, smaller),
            },
        }
    }
}

impl Choice {
    #[inline(always)]
    fn tagged(&self, value: f64, variant: usize) -> f64 {
        f64::from_bits((value.to_bits() & self.keep) + variant as u64 * self.stride)
    }

    #[inline(always)]
    fn apply(&self, input: &[Lanes], output: &mut [Lanes], pick: impl Fn(f64, f64) -> f64) {
        for (rows, out) in self.rows.chunks_exact(self.variants).zip(output) {
            let mut best = Lanes([self.side.hopeless(); LANES]);
            for (variant, &row) in rows.iter().enumerate() {
                best.merge(&input[row as usize], |best, value| pick(best, self.tagged(value, variant)));
            }
            *out = best;
        }
    }
}

#[derive(Debug)]
pub struct Pass {
    pub axis: usize,
    pub steps: Vec<Step>,
}

/// An array seen as `lines` lines of `length` entries, `inner` apart.
#[derive(Debug, Clone, Copy)]
struct Layout {
    lines: usize,
    length: usize,
    inner: usize,
}

impl Layout {
    /// Where the lines of a panel start. Lanes past the last line repeat it.
    #[inline(always)]
    fn starts(self, panel: usize) -> [usize; LANES] {
        std::array::from_fn(|lane| {
            let line = (panel * LANES + lane).min(self.lines - 1);
            line / self.inner * self.length * self.inner + line % self.inner
        })
    }

    /// Fetches a later row of adjacent lines: the hardware does not foresee so long a stride.
    #[inline(always)]
    fn look_ahead(self, array: *const f64, start: usize, row: usize) {
        for lane in [0, LANES / 2, LANES - 1] {
            prefetch(array.wrapping_add(start + (row + 12) * self.inner + lane));
        }
    }

    #[inline(always)]
    fn adjacent(starts: &[usize; LANES]) -> bool {
        starts[LANES - 1] - starts[0] == LANES - 1 && starts.is_sorted_by(|a, b| a < b)
    }
}

/// The output array, shared by threads that write different lines of it.
#[derive(Clone, Copy)]
struct Shared(*mut f64);

// SAFETY: each line belongs to one panel, and each panel to one thread.
unsafe impl Send for Shared {}
unsafe impl Sync for Shared {}

thread_local! {
    static PANELS: RefCell<[Vec<Lanes>; 2]> = RefCell::default();
}

impl Pass {
    /// The number of rows before each step, and after the last.
    fn lengths(&self, shape: &[usize]) -> Vec<usize> {
        let mut lengths = vec![shape[self.axis]];
        for (at, step) in self.steps.iter().enumerate() {
            lengths.push(step.length(lengths[at]));
        }
        lengths
    }

    fn lanes(&self, shape: &[usize]) -> f64 {
        (volume(shape) / (shape[self.axis] * LANES) as f64).ceil() * LANES as f64
    }

    pub fn work(&self, shape: &[usize]) -> f64 {
        let lengths = self.lengths(shape);
        let steps: f64 = self.steps.iter().zip(&lengths).map(|(step, &rows)| step.work(rows)).sum();
        self.lanes(shape) * (steps + COPY * (lengths[0] + lengths[self.steps.len()]) as f64)
    }

    /// The bytes of the panels of all threads that can be at work.
    pub fn bytes(&self, shape: &[usize]) -> f64 {
        let threads = (self.lanes(shape) / LANES as f64).min(rayon::current_num_threads() as f64);
        threads * (2 * size_of::<Lanes>() * self.lengths(shape).into_iter().fold(0, usize::max)) as f64
    }

    pub fn multiply_adds(&self, shape: &[usize]) -> f64 {
        let taps = |step: &Step| if let Step::Weigh(band) = step { band.taps() } else { 0 };
        self.lanes(shape) * self.steps.iter().map(taps).sum::<usize>() as f64
    }

    pub fn run(&self, shape: &[usize], input: &[f64], output: &mut [f64], monitor: &Monitor) {
        let lengths = self.lengths(shape);
        let inner: usize = shape[self.axis + 1..].iter().product();
        let lines = shape[..self.axis].iter().product::<usize>() * inner;
        let from = Layout { lines, length: lengths[0], inner };
        let to = Layout { length: lengths[self.steps.len()], ..from };
        assert!(input.len() >= lines * from.length && output.len() >= lines * to.length);
        if let ([Step::Choose(choice)], WIDE..) = (&self.steps[..], inner) {
            // Whole rows need no panel, and stay with the thread whose cache holds their neighbours.
            let rows = output[..lines * to.length].par_chunks_mut(inner).enumerate();
            let least = grain(COMPARE * (choice.variants * inner) as f64);
            return rows.with_min_len(least).for_each(|(at, out)| {
                choose_row(choice, at % to.length, &input[at / to.length * from.length * inner..], out);
            });
        }
        let room = lengths.iter().max().map_or(0, |rows| rows + 1);
        let output = Shared(output.as_mut_ptr());
        let panels = lines.div_ceil(LANES);
        let least = grain(self.work(shape) / panels as f64);
        (0..panels).into_par_iter().with_min_len(least).for_each(|panel| {
            if monitor.check().is_ok() {
                PANELS.with_borrow_mut(|buffers| {
                    for buffer in buffers.iter_mut().filter(|buffer| buffer.len() < room) {
                        buffer.resize(room, Lanes([0.0; LANES]));
                    }
                    run_panel(&self.steps, panel, (from, input), (to, output), buffers);
                });
            }
        });
    }
}

vectorised! {
    fn choose_row(choice: &'a Choice, row: usize, input: &'a [f64], out: &'a mut [f64]) -> () {
        out.fill(choice.side.hopeless());
        for (variant, &from) in choice.rows[row * choice.variants..][..choice.variants].iter().enumerate() {
            let values = &input[from as usize * out.len()..];
            let both = out.iter_mut().zip(values).map(|(best, &value)| (best, choice.tagged(value, variant)));
            match choice.side {
                Side::Lower => both.for_each(|(best, value)| *best = larger(*best, value)),
                Side::Upper => both.for_each(|(best, value)| *best = smaller(*best, value)),
            }
        }
    }
}

vectorised! {
    fn run_panel(
        steps: &'a [Step],
        panel: usize,
        from: (Layout, &'a [f64]),
        to: (Layout, Shared),
        buffers: &'a mut [Vec<Lanes>; 2],
    ) -> () {
        let [mut current, mut other] = buffers.each_mut();
        let mut rows = from.0.length;
        load(from.0, panel, from.1, &mut current[..rows]);
        for step in steps {
            step.apply::<S>(&current[..rows], other);
            rows = step.length(rows);
            std::mem::swap(&mut current, &mut other);
        }
        store(to.0, panel, to.1, &current[..rows]);
    }
}

#[inline(always)]
fn load(layout: Layout, panel: usize, input: &[f64], rows: &mut [Lanes]) {
    let starts = layout.starts(panel);
    if Layout::adjacent(&starts) {
        for (row, Lanes(values)) in rows.iter_mut().enumerate() {
            layout.look_ahead(input.as_ptr(), starts[0], row);
            values.copy_from_slice(&input[starts[0] + row * layout.inner..][..LANES]);
        }
        return;
    }
    for group in (0..LANES).step_by(4) {
        for (row, Lanes(values)) in rows.iter_mut().enumerate() {
            for lane in group..group + 4 {
                // SAFETY: `Pass::run` checked that the input holds every line of the layout.
                values[lane] = unsafe { *input.get_unchecked(starts[lane] + row * layout.inner) };
            }
        }
    }
}

#[inline(always)]
fn store(layout: Layout, panel: usize, Shared(output): Shared, rows: &[Lanes]) {
    let starts = layout.starts(panel);
    // SAFETY: `Pass::run` checked that the output holds every line, and these lines are this panel's.
    unsafe {
        if Layout::adjacent(&starts) {
            for (row, Lanes(values)) in rows.iter().enumerate() {
                layout.look_ahead(output, starts[0], row);
                output.add(starts[0] + row * layout.inner).cast::<[f64; LANES]>().write(*values);
            }
            return;
        }
        for group in (0..LANES).step_by(4) {
            for (row, Lanes(values)) in rows.iter().enumerate() {
                for lane in group..group + 4 {
                    output.add(starts[lane] + row * layout.inner).write(values[lane]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{strides, unravel};

    #[test]
    fn a_window_along_any_axis_matches_its_definition() {
        let shape = [3, 21, 18];
        let input: Vec<f64> = (0..3 * 21 * 18).map(|i| (i * 7919 % 1009) as f64).collect();
        for axis in 0..3 {
            let step = Step::Window { length: 5, below: (2, 300.0), above: 200.0 };
            let mut after = shape;
            after[axis] += 3;
            let mut output = vec![0.0; after.iter().product()];
            Pass { axis, steps: vec![step] }.run(&shape, &input, &mut output, &Monitor::default());
            for (flat, &found) in output.iter().enumerate() {
                let mut index = unravel(flat, &after);
                let padded = (index[axis]..after[axis]).take(5).map(|row| match row {
                    0 | 1 => 300.0,
                    _ if row + 1 == after[axis] => 200.0,
                    _ => {
                        index[axis] = row - 2;
                        input[index.iter().zip(strides(&shape)).map(|(i, s)| i * s).sum::<usize>()]
                    }
                });
                assert_eq!(found, padded.fold(f64::INFINITY, f64::min));
            }
        }
    }
}
