//! The search for a tube. It only proposes, so nothing here has to be right. It is seeded.
//!
//! ```text
//! landmarks -> roadmap -> itinerary -> claims -> path <-> gains -> proof
//! ```

mod budget;
mod claiming;
mod fit;
mod steered;
mod unsteered;
mod way;

pub use budget::Budget;
pub use fit::easing::Toll;

use super::proof::Verdict;
use super::{Plant, Tube};
use crate::dynamics::at_time;
use crate::support::error::Result;
use crate::support::matrix::{row, rows};
use way::geometry::Space;
use way::landmarks::{self, HOPELESS};

/// A risk below this share of the aim is not lowered further.
const AMPLE: f64 = 0.02;
/// The most steps of a tube, beyond the least that its automaton needs.
const MAX_STEPS: usize = 20_000;

#[derive(Debug, Clone)]
pub struct Found {
    pub tube: Tube,
    pub verdict: Verdict,
    /// The proven risk if it is below 1. Otherwise, 1 and how far the path is from keeping its claims.
    score: f64,
}

/// What all parts of one search share.
#[derive(Clone)]
pub(crate) struct Setting<'a> {
    plant: &'a Plant,
    start: &'a [f64],
    /// The location after the start's letter, and the least number of letters from there to acceptance.
    first: usize,
    least: usize,
    space: &'a Space<'a>,
    /// The admissible input that is nearest to 0, and half of each input's range.
    rest: Vec<f64>,
    reach: &'a [f64],
    /// The entries of each output that are not 0.
    outputs: Vec<Vec<(usize, f64)>>,
    /// The risk that is not worth lowering.
    ample: f64,
    budget: &'a Budget<'a>,
}

impl<'a> Setting<'a> {
    /// None if the task is decided at once.
    fn new(
        space: &'a Space,
        (plant, start, reach): (&'a Plant, &'a [f64], &'a [f64]),
        distances: &[u32],
        aim: f64,
        budget: &'a Budget,
    ) -> Option<Self> {
        let first = plant.task.read(0, start).filter(|&first| (1..HOPELESS).contains(&distances[first]))?;
        let rest = plant
            .inputs
            .lower
            .iter()
            .zip(&plant.inputs.upper)
            .map(|(&low, &high)| 0f64.clamp(low, high))
            .collect();
        let outputs = rows(&plant.task.output)
            .map(|row| row.iter().copied().enumerate().filter(|term| term.1 != 0.0).collect())
            .collect();
        let least = distances[first] as usize;
        Some(Self { plant, start, first, least, space, rest, reach, outputs, ample: AMPLE * aim, budget })
    }

    /// The next mean from a state and an input. `values` is working space.
    fn advance<'b>(
        &'b self,
        time: usize,
        point: &[f64],
        values: &'b mut Vec<f64>,
    ) -> impl Iterator<Item = f64> {
        values.clear();
        values.extend(point);
        at_time(&self.plant.sketch.atoms, time)
            .at(values)
            .zip(&self.plant.sketch.mean)
            .map(|(next, mean)| next + mean)
    }

    /// The cost of one call of [`Self::advance`].
    fn step_work(&self) -> f64 {
        150.0
            + 1.5 * self.plant.sketch.atoms[0].size() as f64
            + 20.0 * self.plant.sketch.atoms[0].nonlinear.len() as f64
    }
}

/// The best tube from `start` that the budget finds. It stops once its risk is at most `aim`.
///
/// `reach` is half of each input's range, or a typical size where that is infinite. A tube that proves nothing
/// is still the best guess at a controller. There is none if the task is decided at once.
pub fn search(
    plant: &Plant,
    start: &[f64],
    reach: &[f64],
    (aim, fewest): (f64, usize),
    budget: &Budget,
) -> Result<Option<Found>> {
    let (task, distances) = (&plant.task, landmarks::distances(&plant.task.automaton));
    let space = Space::new(plant, start);
    let Some(setting) = &Setting::new(&space, (plant, start, reach), &distances, aim, budget) else {
        return Ok(None);
    };
    let width = plant.sketch.atoms[0].variables as f64;
    let step_bytes = 1000.0
        + 600.0 * width
        + 40.0 * width * width
        + 200.0 * plant.outlines.iter().map(|o| o.faces.len()).sum::<usize>() as f64;
    let most = task
        .horizon
        .unwrap_or(usize::MAX)
        .min(setting.least + MAX_STEPS)
        .min((budget.monitor.free() / step_bytes) as usize);
    if most == 0 {
        return Ok(None);
    }
    if reach.is_empty() {
        return unsteered::tube(setting, most);
    }
    steered::tube(setting, &distances, (fewest, most), aim)
}

/// The tube, made cheaper for as long as its risk from its own start is at most `risk`.
pub fn ease(
    plant: &Plant,
    tube: Tube,
    (reach, toll): (&[f64], Toll),
    risk: f64,
    budget: &Budget,
) -> Result<Tube> {
    let (start, distances) =
        (row(&tube.tracker.path, 0).to_vec(), landmarks::distances(&plant.task.automaton));
    let space = Space::new(plant, &start);
    match Setting::new(&space, (plant, &start, reach), &distances, risk, budget) {
        Some(setting) if tube.tracker.steps() > 0 => fit::easing::eased(&setting, tube, toll, risk),
        _ => Ok(tube),
    }
}
