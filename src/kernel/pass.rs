//! One sweep over an array along one axis.
//!
//! Sixteen lines of the array are copied side by side into a panel that stays in cache, all the
//! steps run on the panel, and the result is copied out. Each lane is computed on its own, so the
//! result does not depend on how panels are shared between threads.

use std::cell::RefCell;

use rayon::prelude::*;

use super::simd::{LANES, Lanes, transposed};
use super::step::{COMPARE, choose_row, step_line};
use super::{Step, grain, vectorised};
use crate::grid::volume;
use crate::support::memory::{Shared, prefetch};
use crate::support::monitor::Monitor;

/// Rows this long are vectorised well as they lie.
const WIDE: usize = 64;
/// The cost of a copy to or from a panel, in multiply-adds.
const COPY: f64 = 8.0;
/// A single line, which has one thread and uses each weight once, costs as much as these many in a panel.
const ALONE: f64 = 6.0;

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
        let lines = volume(shape) / shape[self.axis] as f64;
        if lines == 1.0 { ALONE } else { (lines / LANES as f64).ceil() * LANES as f64 }
    }

    pub fn work(&self, shape: &[usize]) -> f64 {
        let lengths = self.lengths(shape);
        let steps: f64 = self.steps.iter().zip(&lengths).map(|(step, &rows)| step.work(rows)).sum();
        self.lanes(shape) * (steps + COPY * (lengths[0] + lengths[self.steps.len()]) as f64)
    }

    /// The bytes of the panels of as many of `threads` as can be at work.
    pub fn bytes(&self, shape: &[usize], threads: usize) -> f64 {
        let threads = (self.lanes(shape) / LANES as f64).min(threads as f64);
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
        if lines == 1 {
            let line =
                self.steps.iter().fold(input[..from.length].to_vec(), |line, step| step_line(step, &line));
            return output[..to.length].copy_from_slice(&line);
        }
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
    fn run_panel(
        steps: &'a [Step],
        panel: usize,
        from: (Layout, &'a [f64]),
        to: (Layout, Shared<f64>),
        buffers: &'a mut [Vec<Lanes>; 2],
    ) -> () {
        let [mut current, mut other] = buffers.each_mut();
        let mut rows = from.0.length;
        load::<S>(from.0, panel, from.1, &mut current[..rows]);
        for step in steps {
            step.apply::<S>(&current[..rows], other);
            rows = step.length(rows);
            std::mem::swap(&mut current, &mut other);
        }
        store::<S>(to.0, panel, to.1, &current[..rows]);
    }
}

#[inline(always)]
fn load<S: pulp::Simd>(layout: Layout, panel: usize, input: &[f64], rows: &mut [Lanes]) {
    let starts = layout.starts(panel);
    if Layout::adjacent(&starts) {
        for (row, Lanes(values)) in rows.iter_mut().enumerate() {
            layout.look_ahead(input.as_ptr(), starts[0], row);
            values.copy_from_slice(&input[starts[0] + row * layout.inner..][..LANES]);
        }
        return;
    }
    let done = if layout.inner == 1 { rows.len() / 4 * 4 } else { 0 };
    for group in (0..LANES).step_by(4) {
        for row in (0..done).step_by(4) {
            // SAFETY: `Pass::run` checked that the input holds every line of the layout.
            let line = |lane: usize| unsafe {
                input.as_ptr().add(starts[group + lane] + row).cast::<[f64; 4]>().read()
            };
            for (Lanes(values), four) in
                rows[row..][..4].iter_mut().zip(transposed::<S>([line(0), line(1), line(2), line(3)]))
            {
                values[group..][..4].copy_from_slice(&four);
            }
        }
        for (row, Lanes(values)) in rows.iter_mut().enumerate().skip(done) {
            for lane in group..group + 4 {
                // SAFETY: `Pass::run` checked that the input holds every line of the layout.
                values[lane] = unsafe { *input.get_unchecked(starts[lane] + row * layout.inner) };
            }
        }
    }
}

#[inline(always)]
fn store<S: pulp::Simd>(layout: Layout, panel: usize, Shared(output): Shared<f64>, rows: &[Lanes]) {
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
        let done = if layout.inner == 1 { rows.len() / 4 * 4 } else { 0 };
        for group in (0..LANES).step_by(4) {
            for row in (0..done).step_by(4) {
                let four = |at: usize| rows[row + at].0.as_chunks::<4>().0[group / 4];
                for (start, line) in
                    starts[group..][..4].iter().zip(transposed::<S>([four(0), four(1), four(2), four(3)]))
                {
                    output.add(start + row).cast::<[f64; 4]>().write(line);
                }
            }
            for (row, Lanes(values)) in rows.iter().enumerate().skip(done) {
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
    use crate::grid::{ravel, strides, unravel};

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
                        input[ravel(&index, &strides(&shape))]
                    }
                });
                assert_eq!(found, padded.fold(f64::INFINITY, f64::min));
            }
        }
    }
}
