//! Finite models whose runs are too long for plain iteration: policy iteration finds scores, and they are
//! kept only if they pass the test that makes any iterate valid.
//!
//! That test is `E[next score] - score - delta >= 0`, for a lower bound with `>`. It is summed as differences of
//! scores, in which the chance of staying put cancels exactly, and it must hold beyond the sum's rounding. An upper bound
//! has each end component as one *group* of entries with one score, whose choices are its exits.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::end_components::{Choice, EndComponents, choices};
use super::{Limits, Product};
use crate::backup::Given;
use crate::backup::finite::Finite;
use crate::side::Side;
use crate::support::error::Result;
use crate::support::monitor::Monitor;

const MAX_POLICIES: usize = 200;
/// The most entries that all eliminations together may update.
const MAX_FILL: f64 = 3e7;
/// What is charged for each move to another group, until the scores pass the test.
const CHARGES: [f64; 7] = [0.0, 3e-16, 1e-15, 4e-15, 3e-14, 1e-12, 1e-10];
/// The relative amount by which the scores are lowered, so that a choice that only ends runs passes too.
const SHRINK: f64 = 1e-12;

/// Where a share of the mass goes.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Target {
    Group(usize),
    Score(f64),
}

pub struct Groups<'a> {
    product: &'a Product<'a>,
    delta: f64,
    /// The group of each entry, and the choices of each group.
    group: Vec<usize>,
    choices: Vec<Vec<Choice>>,
}

/// `(leaving + sum of moves) * score = gain - cost + sum of moves * their scores`. Nothing is ever subtracted
/// from these, so elimination is accurate however rare the exits are.
#[derive(Debug, Clone, Default)]
struct Equation {
    moves: BTreeMap<usize, f64>,
    leaving: f64,
    gain: f64,
    cost: f64,
}

pub struct Certified {
    /// For each entry. Actions count only for a lower bound without a given policy.
    pub scores: Vec<f64>,
    pub actions: Vec<usize>,
    /// How far the scores are below the best policy's. Infinite if that was not found.
    pub loss: f64,
}

/// The solution, with 0 where no run ever ends. `None` once `fill` is used up.
fn eliminate(
    mut equations: Vec<Equation>,
    fill: &mut f64,
    limits: &Limits,
    monitor: &Monitor,
) -> Result<Option<Vec<f64>>> {
    let mut users = vec![BTreeSet::new(); equations.len()];
    for (at, equation) in equations.iter().enumerate() {
        equation.moves.keys().for_each(|&to| _ = users[to].insert(at));
    }
    let mut order = Vec::from_iter(0..equations.len());
    order.sort_by_key(|&at| users[at].len() * equations[at].moves.len());
    for &at in &order {
        let mut own = std::mem::take(&mut equations[at]);
        own.moves.remove(&at);
        let total = own.leaving + own.moves.values().sum::<f64>();
        if total == 0.0 {
            own = Equation { leaving: 1.0, ..Equation::default() };
        } else {
            own.moves
                .values_mut()
                .chain([&mut own.leaving, &mut own.gain, &mut own.cost])
                .for_each(|part| *part /= total);
        }
        own.moves.keys().for_each(|&to| _ = users[to].remove(&at));
        for user in std::mem::take(&mut users[at]).into_iter().filter(|&user| user != at) {
            let other = &mut equations[user];
            let share = other.moves.remove(&at).unwrap_or(0.0);
            for (&to, mass) in &own.moves {
                *other.moves.entry(to).or_insert_with(|| (users[to].insert(user), 0.0).1) += share * mass;
            }
            (other.leaving, other.gain, other.cost) = (
                other.leaving + share * own.leaving,
                other.gain + share * own.gain,
                other.cost + share * own.cost,
            );
            *fill -= 1.0 + own.moves.len() as f64;
        }
        equations[at] = own;
        monitor.check()?;
        if *fill < 0.0 || limits.is_late() {
            return Ok(None);
        }
    }
    let mut scores = vec![0.0; equations.len()];
    for &at in order.iter().rev() {
        let Equation { moves, gain, cost, .. } = &equations[at];
        scores[at] = gain - cost + moves.iter().map(|(&to, mass)| mass * scores[to]).sum::<f64>();
    }
    Ok(Some(scores))
}

impl<'a> Groups<'a> {
    pub fn new(
        product: &'a Product,
        model: &Finite,
        given: Option<&Given>,
        ends: Option<&EndComponents>,
        delta: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        monitor.reserve(
            (100.0 * model.masses.len() as f64 + 300.0 * model.starts.len() as f64) * product.rows() as f64,
            "the equations",
        )?;
        let (mut group, mut all) = (vec![usize::MAX; product.rows() * model.states], Vec::new());
        for (entries, exits) in ends.into_iter().flat_map(EndComponents::parts) {
            entries.iter().for_each(|&entry| group[entry] = all.len());
            all.push(exits.to_vec());
        }
        let components = all.len();
        for choice in choices(product, model, given).into_iter().filter(|choice| choice.node % 2 == 0) {
            let own = &mut group[choice.node / 2];
            if *own == usize::MAX {
                *own = all.len();
                all.push(Vec::new());
            }
            if *own >= components {
                all[*own].push(choice);
            }
        }
        Ok(Self { product, delta, group, choices: all })
    }

    /// The parts of a choice, with the worst letter at each arrival. Mass that the model has lost scores 0.
    fn parts(&self, choice: &Choice, scores: &[f64]) -> Vec<(Target, f64)> {
        let cells = self.product.cells();
        let resolve = |node: usize| {
            let (row, cell) = (node / 2 / cells, node / 2 % cells);
            if node.is_multiple_of(2) {
                return Target::Group(self.group[node / 2]);
            }
            let arrival = self.product.arrival(row, cell);
            let worst = arrival
                .rows
                .iter()
                .map(|row| self.group[row * cells + cell])
                .min_by(|&a, &b| scores[a].total_cmp(&scores[b]));
            worst.filter(|_| arrival.cap > 0.0).map_or(Target::Score(arrival.cap), Target::Group)
        };
        let mut parts = Vec::from_iter(choice.outcomes.iter().map(|&(node, mass)| (resolve(node), mass)));
        parts.extend(choice.ending.map(|ending| match choice.node % 2 {
            0 => (Target::Score(self.product.side.flip(0.0)), ending),
            _ => (Target::Score(ending), 1.0),
        }));
        // The sum is compensated, as a loss of 1e-16 a step counts against exits of 1e-12.
        let (sum, error) = parts.iter().fold((-1.0, 0.0), |(sum, error): (f64, f64), &(_, mass)| {
            let next = sum + mass;
            (next, error + if sum.abs() >= mass { sum - next + mass } else { mass - next + sum })
        });
        parts.push((Target::Score(0.0), (-sum - error).max(0.0)));
        parts
    }

    /// `E[next score] - score - delta`, a bound on its rounding, and the mass that leaves the group.
    fn drift(&self, own: usize, choice: &Choice, scores: &[f64]) -> (f64, f64, f64) {
        let (parts, mut sums) = (self.parts(choice, scores), (-self.delta, self.delta, 0.0));
        for &(target, mass) in parts.iter().filter(|part| part.0 != Target::Group(own)) {
            let term = mass
                * (match target {
                    Target::Group(to) => scores[to],
                    Target::Score(score) => score,
                } - scores[own]);
            sums = (sums.0 + term, sums.1 + term.abs(), sums.2 + mass);
        }
        (sums.0, sums.1 * (parts.len() + 2) as f64 * f64::EPSILON, sums.2)
    }

    /// The preferred choice, and by how much it would change the score if it were the only one to change.
    fn best(&self, own: usize, scores: &[f64], charge: f64) -> Option<(usize, f64)> {
        let sign = if self.product.side == Side::Lower { 1.0 } else { -1.0 };
        let change = |choice: &Choice| match self.drift(own, choice, scores) {
            (_, _, 0.0) => -scores[own],
            (drift, _, leaving) => drift / leaving - charge,
        };
        self.choices[own]
            .iter()
            .map(change)
            .enumerate()
            .reduce(|a, b| if sign * b.1 > sign * a.1 { b } else { a })
    }

    fn equation(&self, own: usize, choice: Option<usize>, scores: &[f64], charge: f64) -> Equation {
        let Some(choice) = choice else {
            // A group without choices never ends, which is failure.
            return Equation {
                leaving: 1.0,
                gain: f64::from(self.choices[own].is_empty()),
                ..Equation::default()
            };
        };
        let mut equation = Equation { cost: self.delta * (1.0 + SHRINK), ..Equation::default() };
        for (target, mass) in self.parts(&self.choices[own][choice], scores) {
            match target {
                Target::Group(to) if to == own => continue,
                Target::Group(to) => *equation.moves.entry(to).or_default() += mass,
                Target::Score(score) => {
                    (equation.leaving, equation.gain) =
                        (equation.leaving + mass, equation.gain + mass * score)
                }
            }
            equation.cost += charge * mass;
        }
        equation
    }

    fn passes(&self, policy: &[Option<usize>], scores: &[f64]) -> bool {
        (0..scores.len()).filter(|&own| scores[own] > 0.0).all(|own| {
            let margin = |choice: &Choice| {
                let (drift, rounding, _) = self.drift(own, choice, scores);
                drift - rounding
            };
            match self.product.side {
                Side::Lower => policy[own].is_some_and(|choice| margin(&self.choices[own][choice]) > 0.0),
                Side::Upper => self.choices[own].iter().all(|choice| margin(choice) >= 0.0),
            }
        })
    }

    fn gathered(&self, scores: &[f64]) -> Vec<f64> {
        let mut gathered = vec![0f64; self.choices.len()];
        self.group
            .iter()
            .zip(scores)
            .for_each(|(&group, &score)| gathered[group] = gathered[group].max(score));
        gathered
    }

    /// For each group, a choice on a shortest way to success. Improvement alone would find those one step of the
    /// way per round.
    fn ways_to_success(&self, scores: &[f64]) -> Vec<Option<usize>> {
        let (mut ways, mut users) = (vec![None; scores.len()], vec![Vec::new(); scores.len()]);
        let mut found = VecDeque::new();
        for (own, choices) in self.choices.iter().enumerate() {
            for (index, choice) in choices.iter().enumerate() {
                for (target, _) in self.parts(choice, scores).into_iter().filter(|part| part.1 > 1e-15) {
                    match target {
                        Target::Group(to) => users[to].push((own, index)),
                        Target::Score(score) if self.product.side.flip(score) > 0.0 => {
                            found.push_back((own, index))
                        }
                        Target::Score(_) => {}
                    }
                }
            }
        }
        while let Some((own, index)) = found.pop_front() {
            if ways[own].is_none() {
                ways[own] = Some(index);
                found.extend(&users[own]);
            }
        }
        ways
    }

    /// Scores that pass the test, by policy iteration from `start`. `None` if that takes too long.
    pub fn solve(&self, start: &[f64], limits: &Limits, monitor: &Monitor) -> Result<Option<Certified>> {
        let (mut scores, mut fill, is_lower) =
            (self.gathered(start), MAX_FILL, self.product.side == Side::Lower);
        let (mut policy, mut ideal) = (vec![None; scores.len()], None);
        let mut ways = self.ways_to_success(&scores);
        for charge in CHARGES {
            let mut is_stable = false;
            for round in 0..MAX_POLICIES {
                let before = (policy.clone(), scores.clone());
                for own in 0..scores.len() {
                    let Some((best, change)) = self.best(own, &scores, charge) else { continue };
                    // No choice is the same as giving up, which scores 0.
                    let is_better = if is_lower { change } else { -change }
                        > charge / 2.0 + 1e-15 * f64::from(charge == 0.0);
                    policy[own] = match policy[own] {
                        _ if scores[own] + change <= 0.0 && (is_lower || self.delta + charge > 0.0) => None,
                        Some(kept) if !is_better => Some(kept),
                        _ => Some(best),
                    };
                }
                for (own, way) in ways.drain(..).enumerate().filter(|(own, _)| scores[*own] == 0.0) {
                    policy[own] = way.or(policy[own]);
                }
                let equations =
                    (0..scores.len()).map(|own| self.equation(own, policy[own], &scores, charge)).collect();
                fill -= self
                    .choices
                    .iter()
                    .flatten()
                    .map(|choice| 2.0 + choice.outcomes.len() as f64 / 2.0)
                    .sum::<f64>();
                let Some(solved) = eliminate(equations, &mut fill, limits, monitor)? else { return Ok(None) };
                scores = solved.into_iter().map(|score| score.clamp(0.0, 1.0)).collect();
                monitor.tick();
                is_stable = round > 0
                    && policy == before.0
                    && scores.iter().zip(&before.1).all(|(a, b)| (a - b).abs() < 1e-14);
                if is_stable {
                    break;
                }
            }
            let ideal: &Option<Vec<f64>> = ideal.get_or_insert_with(|| is_stable.then(|| scores.clone()));
            let lowered = Vec::from_iter(scores.iter().map(|score| score * (1.0 - SHRINK)));
            if self.passes(&policy, &lowered) {
                let gap =
                    |ideal: &Vec<f64>| ideal.iter().zip(&lowered).map(|(a, b)| a - b).fold(0.0, f64::max);
                let (scores, actions) =
                    self.group.iter().map(|&own| (lowered[own], policy[own].unwrap_or(0))).unzip();
                return Ok(Some(Certified {
                    scores,
                    actions,
                    loss: ideal.as_ref().map_or(f64::INFINITY, gap),
                }));
            }
        }
        Ok(None)
    }

    /// Whether the limit of the iteration is shown to lie within `tolerance` of `scores`, in up to `sweeps` sweeps.
    ///
    /// The limit is the least fixed point, so it lies below any scores that no backup raises.
    pub fn are_within(
        &self,
        scores: &[f64],
        tolerance: f64,
        sweeps: usize,
        limits: &Limits,
        monitor: &Monitor,
    ) -> Result<bool> {
        let mut above =
            Vec::from_iter(self.gathered(scores).iter().map(|score| (score + tolerance).min(1.0)));
        for _ in (0..sweeps).take_while(|_| !limits.is_late()) {
            let mut is_raised = false;
            for own in (0..above.len()).rev() {
                let change = self.best(own, &above, 0.0).map_or(1.0 - above[own], |best| best.1);
                is_raised |= change > 1e-15 && above[own] < 1.0;
                above[own] = (above[own] + change.min(0.0)).max(0.0);
            }
            if !is_raised {
                return Ok(true);
            }
            monitor.check()?;
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::automaton::Automaton;
    use crate::labels::Labels;
    use crate::region::{Bounds, Regions, Shape};
    use crate::support::matrix::Matrix;

    #[test]
    fn a_score_within_rounding_of_its_backup_does_not_pass() {
        // The first state reaches the goal with the chance 0.1, and otherwise leaves. The second is the goal.
        let model = Finite { states: 2, starts: vec![0, 1, 2], targets: vec![1, 1], masses: vec![0.1, 1.0] };
        let regions = Regions(vec![(1, Shape::Box(Bounds { lower: vec![1.0], upper: vec![1.0] }))]);
        let (monitor, outputs) =
            (Monitor::default(), Matrix::from_shape_vec((2, 1), vec![0.0, 1.0]).unwrap());
        let labels = Labels::of_points(&regions, &outputs, 0.0, &monitor).unwrap();
        let automaton = Automaton::from_formula("F goal", None).unwrap();
        let product = Product::new(&automaton, &labels, Side::Lower, false, &monitor).unwrap();
        let groups = Groups::new(&product, &model, None, None, 0.0, &monitor).unwrap();
        let passes = |score: f64| groups.passes(&[Some(0), None], &[score, 0.0]);
        assert!(passes(0.1 - 1e-14) && !passes(0.1 - 5e-17));
    }
}
