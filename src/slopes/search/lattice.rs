//! Where to put the edges of a lattice of means. Any that are finite and rise are sound.

use crate::dynamics::Interval;
use crate::kernel::lattice::Shake;
use crate::noise::Law;

/// The most parts into which an interval is cut to reach a count.
const MOST_PARTS: f64 = 8.0;

/// Edges that follow `marks` and cover the useful part of the `means`, for cells from `ends.0` to `ends.1`.
/// Intervals are cut evenly until there are about `count`.
pub fn edges(
    marks: &[f64],
    count: f64,
    means: Interval,
    ends: (f64, f64),
    law: &Law,
    grain: f64,
) -> Vec<f64> {
    let (bottom, span) = (ends.0, ends.1 - ends.0);
    let shifted = Interval::new(means.low - bottom, means.high - bottom);
    let useful = Shake { law, slants: vec![] }.useful(shifted, span);
    let pad = 1e-6 * span / marks.len() as f64 + 1e-13 * (bottom.abs() + useful.magnitude());
    let (low, high) = (bottom + useful.low - pad, bottom + useful.high + pad);

    // Far from the cells, a score changes slowly.
    let onwards = |from: f64, width: f64, to: f64| {
        let next = move |&gone: &f64| Some(gone + width * (1.0 + gone / grain.max(width)));
        let distances = std::iter::successors(Some(width), next).take_while(move |gone| from + gone < to);
        distances.take(marks.len() + 50).map(move |gone| from + gone)
    };
    let (last, mean) = (marks.len() - 1, (marks[marks.len() - 1] - marks[0]) / marks.len() as f64);
    let before =
        Vec::from_iter(onwards(-marks[0], (marks[1] - marks[0]).max(mean / 4.0), -low).map(|edge| -edge));
    let after = onwards(marks[last], (marks[last] - marks[last - 1]).max(mean / 4.0), high);
    let all = before.into_iter().rev().chain(marks.iter().copied()).chain(after);
    let inner = all.filter(|&edge| low + pad < edge && edge < high - pad);
    let coarse = Vec::from_iter([low].into_iter().chain(inner).chain([high]));

    let within = coarse.iter().filter(|&&edge| marks[0] <= edge && edge <= marks[last]).count();
    let parts = (count / within.max(1) as f64).round().clamp(1.0, MOST_PARTS);
    let cut = |ends: &[f64]| {
        let (start, step) = (ends[0], (ends[1] - ends[0]) / parts);
        (0..parts as usize).map(move |part| start + part as f64 * step)
    };
    let mut edges = Vec::from_iter(coarse.windows(2).flat_map(cut).chain([high]));
    edges.dedup_by(|later, earlier| *later <= earlier.next_up());
    edges
}
