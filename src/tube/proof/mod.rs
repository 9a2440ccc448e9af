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
use crate::dynamics::{Sum, Term, at_time};
use crate::support::error::{Result, refuse};
use crate::support::matrix::{Matrix, row, rows, times};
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
        let (task, model, mut ledger, mut work) = (&plant.task, &plant.model, Ledger::default(), 0.0);
        let start = &mut start.to_vec();
        self.tracker.align(0, task, start);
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

        let (noise, mut centre) = (&model.noise, times(&model.lift, start));
        let (laws, states) = (noise.cut(self.knobs.cut), centre.len());
        let (mut spread, tails) = (Spread::new(states, laws), laws.iter().map(|law| law.lost).sum());
        if model.fresh.contains(&true) {
            (0..states).filter(|&axis| model.fresh[axis]).for_each(|axis| centre[axis] = noise.mean[axis]);
            spread.draw_first(&model.fresh, &noise.normal, &model.radii);
            ledger.add(Cause::Tails, tails);
        }
        let mut sizes = Vec::from_iter(
            centre.iter().zip(noise.typical.diag()).map(|(x, variance)| x.abs() + variance.sqrt()),
        );
        let mut widths = spread.widths();
        watch(0, &centre, &spread);
        for time in 0..steps.unwrap_or(0) {
            monitor.check()?;
            let mut step = Step { spread: &spread, widths: &widths, ledger: &mut ledger, knobs: self.knobs };
            let inputs = self.inputs(plant, time, &centre, &mut step);
            let atoms = at_time(&model.atoms, time);
            let mut next = step.through(atoms, &centre, inputs);
            next.iter_mut().zip(&model.radii).for_each(|(form, radius)| form.radius += radius);
            for &(axis, (low, high)) in &task.seams {
                next[axis].radius += 16.0 * f64::EPSILON * (low.abs() + high.abs());
            }
            if !next.iter().all(Form::is_defined) {
                ledger.add(Cause::Undefined, f64::INFINITY);
                break;
            }
            let map = Matrix::from_shape_fn((states, states), |(i, j)| next[i].slopes[j]);
            let (mut remainders, mut roundings) = (vec![0.0; states], vec![0.0; states]);
            sizes.iter_mut().zip(&next).for_each(|(size, form)| *size = size.max(form.centre.abs()));
            for (axis, (form, mean)) in next.iter().zip(&noise.mean).enumerate() {
                centre[axis] = form.centre + mean;
                let radius = form.radius + if *mean == 0.0 { 0.0 } else { f64::EPSILON * centre[axis].abs() };
                let is_rounding = radius <= ROUNDING * sizes[axis];
                (if is_rounding { &mut roundings } else { &mut remainders })[axis] = radius;
            }
            spread.advance(&map, &noise.normal, &remainders, &roundings);
            ledger.advance(&map);
            ledger.add(Cause::Tails, tails);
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
            let forms = (faces + 6 * atoms.nonlinear.len()) as f64;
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
        let (tracker, limits, path) = (&self.tracker, &plant.inputs, row(&self.tracker.path, time));
        let seen = Vec::from_iter(plant.model.seen.iter().map(|sum| Form::of(sum, centre, step.widths, &[])));
        // The controller takes the turn that is nearest to the path, which must be this one.
        for (&(axis, (low, high)), sign) in
            plant.task.seams.iter().flat_map(|seam| [(seam, -1.0), (seam, 1.0)])
        {
            step.require(Cause::Range, &seen[axis], sign, sign * path[axis] + 0.499 * (high - low), 1.0);
        }
        let x = Vec::from_iter(seen.iter().map(|form| form.centre));
        let each = tracker.input(time, &x).into_iter().enumerate().map(|(at, u)| {
            let (mut form, mut away) = (Form::constant(0.0, centre.len()), 0.0);
            for (axis, seen) in seen.iter().enumerate() {
                form.add(-tracker.gains[[time, at, axis]], seen);
                away += (tracker.gains[[time, at, axis]] * (x[axis] - path[axis])).abs();
            }
            form.centre = u;
            form.radius += (centre.len() + 2) as f64 * f64::EPSILON * (form.size(step.widths) + 2.0 * away);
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
