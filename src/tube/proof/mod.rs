//! The proof of a tube: at least the chance that a run from one start breaks a claim or leaves the states.
//!
//! It trusts nothing of the search. It follows the closed loop from the start itself, so any start has
//! a bound, and a path that the dynamics cannot follow only costs risk. `docs/tubes.md` has the argument.

mod claims;
mod forms;
mod ledger;
mod sources;
mod spread;

pub use claims::{Claim, Face, Outline, Reader, cube, outlines};
pub use ledger::{Cause, Share};
pub use sources::{CUTS, Sources};
pub use spread::Spread;

use super::{Plant, Tube};
use crate::dynamics::{Sum, Term};
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, row, rows};
use crate::support::monitor::Monitor;
use forms::{Form, Step};
use ledger::Ledger;

/// A remainder below this share of the largest size of its state so far is rounding, and is not kept apart.
const ROUNDING: f64 = 1e-11;
/// Steps between two foldings of old terms.
const TIDY: usize = 8;

/// The proof's free choices. Any are sound.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Knobs {
    /// The chance of passing either end of a range on which `f` is linearised.
    pub range: f64,
    /// A chance of crossing a kink of `f`, or a limit of an input, is charged if it is at most this.
    /// Otherwise the kink becomes a remainder.
    pub kink: f64,
    /// An index into [`CUTS`].
    pub cut: usize,
}

#[derive(Debug, Clone, Default)]
pub struct Verdict {
    /// The sum of the shares. It may be above 1.
    pub risk: f64,
    pub shares: Vec<Share>,
    /// The steps that the proof got through.
    pub steps: usize,
    /// What the proof cost, in about nanoseconds.
    pub work: f64,
}

/// Sees the time, the centre and the error of each step.
pub type Watcher<'a> = &'a mut dyn FnMut(usize, &[f64], &Spread);

/// The face's left side, as a sum of states.
pub fn over_states(face: &Face, output: &Matrix) -> Sum {
    let mut terms = Vec::from_iter((0..output.ncols()).map(|atom| Term { atom, weight: 0.0, gross: 0.0 }));
    for ((a, gross), row) in
        face.normal.iter().zip(&face.gross).zip(rows(output)).filter(|((_, gross), _)| **gross != 0.0)
    {
        for (term, c) in terms.iter_mut().zip(row) {
            let part = Term { weight: *a, gross: *gross, ..*term }.times(*c);
            (term.weight, term.gross) = (term.weight + part.weight, term.gross + part.gross);
        }
    }
    terms.retain(|term| term.gross != 0.0);
    Sum { terms, ..Sum::default() }
}

impl Tube {
    /// Checks that the parts fit together, as they may come from a file.
    pub fn checked(self, plant: &Plant) -> Result<Self> {
        let (states, inputs) = plant.sizes();
        let fits = |claim: &Claim| {
            let outline = plant.outlines.get(claim.shape);
            outline.is_some_and(|outline| {
                claim.outside.as_ref().is_none_or(|weights| weights.len() == outline.weights())
            })
        };
        let Knobs { range, kink, cut } = self.knobs;
        let sound = self.tracker.fits(states, inputs)
            && self.claims.len() == self.tracker.steps()
            && self.claims.iter().flatten().all(fits)
            && (1e-100..=0.1).contains(&range)
            && (0.0..=0.5).contains(&kink)
            && cut < CUTS.len();
        if !sound {
            refuse!("the parts of the stored tube do not fit together");
        }
        Ok(self)
    }

    /// The risk from `start`, whose letter is read in `location`. The proof gives up once it passes `enough`,
    /// and its risk is then infinite.
    pub fn prove(
        &self,
        plant: &Plant,
        location: usize,
        start: &[f64],
        enough: f64,
        watch: Watcher,
        monitor: &Monitor,
    ) -> Result<Verdict> {
        let (task, mut ledger, mut work) = (&plant.task, Ledger::default(), 0.0);
        let cubes = self
            .claims
            .iter()
            .take(task.horizon.unwrap_or(usize::MAX))
            .map(|claims| cube(&plant.outlines, claims));
        let steps = match task.read(location, start) {
            first if first.is_some() && first == task.automaton.accepting => Some(0),
            first => first.and_then(|first| Reader::new(&task.automaton).accepts(first, cubes)),
        };
        if steps.is_none() {
            ledger.add(Cause::Task, f64::INFINITY);
        }

        let (laws, states) = (plant.noise.cut(self.knobs.cut), start.len());
        let (mut centre, mut spread) = (start.to_vec(), Spread::new(states, laws));
        let mut sizes = Vec::from_iter(
            start.iter().zip(plant.noise.typical.diag()).map(|(x, variance)| x.abs() + variance.sqrt()),
        );
        let mut widths = spread.widths();
        watch(0, &centre, &spread);
        for time in 0..steps.unwrap_or(0) {
            monitor.check()?;
            let mut step = Step { spread: &spread, widths: &widths, ledger: &mut ledger, knobs: self.knobs };
            let inputs = self.inputs(plant, time, &centre, &mut step);
            let next = step.through(&plant.atoms, &centre, inputs);
            if !next.iter().all(Form::is_defined) {
                ledger.add(Cause::Undefined, f64::INFINITY);
                break;
            }
            let map = Matrix::from_shape_fn((states, states), |(i, j)| next[i].slopes[j]);
            let (mut remainders, mut roundings) = (vec![0.0; states], vec![0.0; states]);
            sizes.iter_mut().zip(&next).for_each(|(size, form)| *size = size.max(form.centre.abs()));
            for (axis, (form, mean)) in next.iter().zip(&plant.noise.mean).enumerate() {
                centre[axis] = form.centre + mean;
                let radius = form.radius + if *mean == 0.0 { 0.0 } else { f64::EPSILON * centre[axis].abs() };
                let is_rounding = radius <= ROUNDING * sizes[axis];
                (if is_rounding { &mut roundings } else { &mut remainders })[axis] = radius;
            }
            spread.advance(&map, &plant.noise.normal, &remainders, &roundings);
            ledger.advance(&map);
            ledger.add(Cause::Tails, laws.iter().map(|law| law.lost).sum());
            if time % TIDY == TIDY - 1 && spread.terms() > 0 {
                spread.tidy();
            }

            widths = spread.widths();
            let faces = self.require(
                plant,
                time,
                &centre,
                &mut Step { spread: &spread, widths: &widths, ledger: &mut ledger, knobs: self.knobs },
            );
            watch(time + 1, &centre, &spread);
            let forms = (faces + 6 * plant.atoms.nonlinear.len()) as f64;
            work += 3000.0 + forms * spread.work() + (states * states * (states + spread.terms() / 8)) as f64;
            if ledger.total > enough {
                ledger.total = f64::INFINITY;
                break;
            }
        }
        work += 4000.0 * ledger.pairings as f64;
        Ok(Verdict { risk: ledger.total, steps: ledger.step, shares: ledger.shares, work })
    }

    fn inputs(&self, plant: &Plant, time: usize, centre: &[f64], step: &mut Step) -> Vec<Form> {
        let (tracker, limits) = (&self.tracker, &plant.inputs);
        let each = tracker.input(time, centre).into_iter().enumerate().map(|(at, u)| {
            let slopes = Vec::from_iter((0..centre.len()).map(|axis| -tracker.gains[[time, at, axis]]));
            let away = slopes
                .iter()
                .zip(centre)
                .zip(row(&tracker.path, time))
                .map(|((k, x), c)| (k * (x - c)).abs());
            let (away, mut form) = (away.sum::<f64>(), Form { centre: u, slopes, radius: 0.0 });
            form.radius = (centre.len() + 2) as f64 * f64::EPSILON * (form.size(step.widths) + 2.0 * away);
            step.clip(at, form, [limits.lower[at], limits.upper[at]])
        });
        each.collect()
    }

    /// Charges for the states and the claims after transition `time`. Returns the number of faces.
    fn require(&self, plant: &Plant, time: usize, centre: &[f64], step: &mut Step) -> usize {
        let (output, mut count) = (&plant.task.output, 0);
        for (axis, sign, bound) in plant.task.states.sides() {
            let mut form = Form::constant(centre[axis], centre.len());
            form.slopes[axis] = 1.0;
            count += usize::from(step.require(Cause::State(axis, sign > 0.0), &form, sign, bound, 1.0));
        }
        for Claim { shape, outside } in &self.claims[time] {
            let outline = &plant.outlines[*shape];
            let beyond = outside.as_ref().map(|weights| outline.beyond(weights, output.nrows()));
            let (cause, faces) = match &beyond {
                Some(face) => (Cause::Inside(*shape), std::slice::from_ref(face)),
                None => (Cause::Outside(*shape), &outline.faces[..]),
            };
            for face in faces {
                let form = Form::of(&over_states(face, output), centre, step.widths, &[]);
                count += usize::from(step.require(cause, &form, 1.0, face.offset, 1.0));
            }
        }
        count
    }
}
