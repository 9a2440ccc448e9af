//! The tube of a system without inputs: its own run, for long enough to settle in what it has to reach.

use ndarray::Array3;

use super::fit::gains::{Feedback, Picture};
use super::fit::knobs;
use super::fit::path::Path;
use super::fit::walls::Walls;
use super::{Found, Setting, claiming};
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row};
use crate::tube::proof::Knobs;
use crate::tube::{Tracker, Tube};

pub fn tube(setting: &Setting, most: usize) -> Result<Option<Found>> {
    let Setting { plant, start, budget, .. } = *setting;
    let (task, n, mut values) = (&plant.task, start.len(), Vec::new());
    let (mut states, mut location, mut end) = (start.to_vec(), setting.first, most);
    while states.len() <= end * n {
        let next =
            Vec::from_iter(setting.advance(states.len() / n - 1, &states[states.len() - n..], &mut values));
        let Some(after) = task.read(location, &next) else { break };
        if Some(after) == task.automaton.accepting && after != location {
            end = end.min(3 * states.len() / n + 50);
        }
        location = after;
        states.extend(next);
        budget.spend(setting.step_work())?;
    }
    if Some(location) != task.automaton.accepting {
        return Ok(None);
    }
    let mut path = Path::still(start, states.len() / n - 1);
    path.points = Matrix::from_shape_vec(path.points.dim(), states).expect("a row for each time");
    let (steps, picture) = (path.steps(), Picture { floor: 0.0, caution: 1.0, stiffness: 0.0 });
    let (model, mut walls) = (path.linearised(setting)?, Walls::limits(setting, steps));
    let stds =
        Feedback::new(setting, &path, &model, Array3::zeros((steps, 0, n)), &mut walls, picture)?.output_stds;
    let units = |step: usize| {
        row(&stds, step + 1)
            .iter()
            .zip(&setting.space.metric.units)
            .map(|(std, unit)| std.hypot(1e-9 * unit))
            .collect()
    };

    // A later visit may be deeper, but the way to it has risks too.
    let (outputs, mut best) = (path.outputs(setting), None::<Found>);
    for length in std::iter::successors(Some(steps), |&length| (length > 1).then_some(length * 4 / 5)) {
        let Some(claims) = claiming::claims(setting, &outputs[..length], &units)? else {
            break;
        };
        let times = claims.len() + 1;
        if best.as_ref().is_some_and(|best| best.tube.claims.len() == claims.len()) {
            continue;
        }
        let tracker = Tracker {
            path: path.resized(times - 1, times - 1).points,
            inputs: Matrix::zeros((times, 0)),
            gains: Array3::zeros((times, 0, n)),
        };
        let mut tube = Tube { tracker, claims, knobs: Knobs::USUAL };
        let verdict = knobs::best_proof(setting, &mut tube)?;
        let score = verdict.risk;
        best = best.filter(|best| best.score < score).or(Some(Found { tube, verdict, score }));
        if score < setting.ample || budget.is_spent() {
            break;
        }
    }
    Ok(best)
}
