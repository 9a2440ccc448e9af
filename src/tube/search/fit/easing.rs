//! Makes a tube cheaper, for as long as its proof stays within a risk. The path goes first, and then the gains.

use ndarray::{Array1, Array3, Axis, concatenate, s};

use super::gains::{Feedback, Picture, regulator};
use super::knobs::best_proof;
use super::path::Path;
use super::trial::tube_of;
use super::walls::Walls;
use crate::dynamics::Dynamics;
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row, rows};
use crate::tube::Tube;
use crate::tube::search::Setting;

/// The prices that are tried for the path, as the risks that its whole cost is worth, over the risk allowed.
const PRICES: [f64; 7] = [30.0, 5.0, 1.0, 0.1, 1e-3, 1e-6, 1e-10];
/// The weights of the cost in the gains lie between these, and that range is halved this often.
const WEIGHTS: (f64, f64) = (1e-2, 1e4);
const HALVINGS: usize = 8;

/// A cost of each step, times a price.
#[derive(Debug, Clone, Copy)]
pub struct Toll<'a> {
    /// Its first entry is the cost.
    pub cost: &'a Dynamics,
    /// A small change of each state and input.
    pub steps: &'a [f64],
    pub price: f64,
    /// The steps for which the gains act as if the task went on. Without any, the last ones let the system go.
    pub encore: usize,
    /// Empty, or for each state, what the square of its last move costs. It makes a path end at rest.
    pub stillness: &'a [f64],
}

impl Toll<'_> {
    pub fn at(&self, point: &[f64]) -> f64 {
        let (x, u) = point.split_at(self.cost.states());
        let mut x = x.to_vec();
        self.cost.advance(&mut x, u, &mut Vec::new());
        if x[0].is_finite() { self.price * x[0] } else { 0.0 }
    }

    /// Adds its slope and its upward bend along each axis.
    pub fn expand(&self, point: &[f64], hessian: &mut Matrix, gradient: &mut Array1<f64>) {
        let (here, mut moved) = (self.at(point), point.to_vec());
        for (at, step) in self.steps.iter().enumerate() {
            let [below, above] = [-step, *step].map(|by| {
                moved[at] = point[at] + by;
                self.at(&moved)
            });
            moved[at] = point[at];
            gradient[at] += (above - below) / (2.0 * step);
            hessian[[at, at]] += ((above + below - 2.0 * here) / (step * step)).max(0.0);
        }
    }

    pub fn total(&self, points: &Matrix) -> f64 {
        let unrest: f64 = self.last_moves(points).map(|(weight, moved)| weight * moved * moved).sum();
        rows(points).take(points.nrows() - 1).map(|point| self.at(point)).sum::<f64>() + unrest
    }

    fn last_moves(&self, points: &Matrix) -> impl Iterator<Item = (f64, f64)> {
        let [before, after] = [2, 1].map(|back| row(points, points.nrows() - back));
        self.stillness.iter().enumerate().map(|(at, weight)| (self.price * weight, after[at] - before[at]))
    }

    /// Adds the slope and the bend of the cost of the last move, whose `jacobian` this is.
    pub fn settle(
        &self,
        points: &Matrix,
        jacobian: &Matrix,
        hessian: &mut Matrix,
        gradient: &mut Array1<f64>,
    ) {
        for (at, (weight, moved)) in self.last_moves(points).enumerate() {
            let mut slope = jacobian.row(at).to_owned();
            slope[at] -= 1.0;
            gradient.scaled_add(2.0 * weight * moved, &slope);
            hessian
                .indexed_iter_mut()
                .for_each(|((i, j), entry)| *entry += 2.0 * weight * slope[i] * slope[j]);
        }
    }
}

struct Easing<'a> {
    setting: &'a Setting<'a>,
    toll: Toll<'a>,
    tube: Tube,
    path: Path,
    gains: Array3<f64>,
    walls: Walls,
}

impl Easing<'_> {
    /// Takes this path and these gains if their proof is within `risk`.
    fn offer(&mut self, path: &Path, gains: &Array3<f64>, risk: f64) -> Result<bool> {
        let mut tube = tube_of(path, gains, self.tube.claims.clone(), self.tube.knobs);
        let is_proven = best_proof(&Setting { ample: risk, ..self.setting.clone() }, &mut tube)?.risk <= risk;
        if is_proven {
            (self.tube, self.path, self.gains) = (tube, path.clone(), gains.clone());
        }
        Ok(is_proven)
    }

    /// Gives the walls the widths that these gains leave, and returns what the errors add to the cost.
    fn spread(&mut self, gains: &Array3<f64>) -> Result<f64> {
        let (model, picture) =
            (self.path.linearised(self.setting)?, Picture { floor: 1e-4, caution: 1.0, stiffness: 0.0 });
        let feedback =
            Feedback::new(self.setting, &self.path, &model, gains.clone(), &mut self.walls, picture)?;
        let width = self.path.points.ncols();
        let each =
            rows(&self.path.points).zip(rows(&feedback.stds)).take(self.path.steps()).map(|(point, stds)| {
                let mut hessian = Matrix::zeros((width, width));
                self.toll.expand(point, &mut hessian, &mut Array1::zeros(width));
                hessian.diag().iter().zip(stds).map(|(bend, std)| bend * std * std / 2.0).sum::<f64>()
            });
        Ok(each.sum())
    }

    fn ease_path(&mut self, risk: f64) -> Result<()> {
        let (setting, gains, cost) = (self.setting, self.gains.clone(), self.toll.total(&self.path.points));
        self.spread(&gains)?;
        let mut path = self.path.clone();
        for price in PRICES.into_iter().take_while(|_| cost > 0.0 && !setting.budget.is_spent()) {
            path.trade(setting, &self.walls, risk, Toll { price: price / cost, ..self.toll })?;
            if self.toll.total(&path.points) > 0.99 * cost || self.offer(&path, &gains, risk)? {
                break;
            }
        }
        Ok(())
    }

    fn ease_gains(&mut self, risk: f64) -> Result<()> {
        let (setting, path, first) = (self.setting, self.path.clone(), self.gains.clone());
        let (model, mut least) = (path.linearised(setting)?, self.spread(&first)?);
        // At the weight 1, the cost of the errors counts about as much as their nearness to the walls.
        let nearness: f64 = self.walls.margins(&path.points).map(|(_, z)| z.max(1.0).powi(-2)).sum();
        let (walls, unit, (mut low, mut high)) = (self.walls.clone(), nearness / least, WEIGHTS);
        if self.toll.encore > 0 {
            least = f64::INFINITY;
        }
        for _ in (0..HALVINGS).take_while(|_| unit.is_finite() && !setting.budget.is_spent()) {
            let weight = (low * high).sqrt();
            let toll = Toll { price: weight * unit, ..self.toll };
            let Some(step) = regulator(setting, &path, &model, &walls, &[], Some(toll))? else { break };
            let cost = self.spread(&step.gains)?;
            if cost < least && !self.offer(&path, &step.gains, risk)? {
                high = weight;
            } else {
                (low, least) = (weight, least.min(cost));
            }
        }
        Ok(())
    }
}

/// A tube with the same claims, whose risk is at most `risk` unless it is the one given.
pub fn eased(setting: &Setting, tube: Tube, toll: Toll, risk: f64) -> Result<Tube> {
    let tracker = &tube.tracker;
    let points = concatenate![Axis(1), tracker.path, tracker.inputs].as_standard_layout().into_owned();
    let (gains, walls) =
        (tracker.gains.slice(s![..-1, .., ..]).to_owned(), Walls::of_claims(setting, &tube.claims));
    let last = tracker.clone();
    let mut easing = Easing { setting, toll, path: Path::of_run(points), gains, walls, tube };
    let before = best_proof(setting, &mut easing.tube)?.risk;
    easing.ease_path(before.min(risk) + 0.3 * (risk - before).max(0.0))?;
    easing.ease_gains(risk)?;
    easing.ease_path(risk)?;
    let mut tube = easing.tube;
    if tube.tracker.path != last.path || tube.tracker.gains != last.gains {
        super::trial::hold(setting, &mut tube.tracker)?;
    }
    Ok(tube)
}
