//! End components of a finite product, which keep an upper bound from coming down.
//!
//! In an end component a run can stay for ever, so "everything here succeeds" is a fixed point of
//! the optimistic operator. But staying for ever fails, so no state of the component does better
//! than its best exit. Raising the failure scores to that of the best exit keeps them valid, and
//! makes them converge to the true value.

use crate::backup::finite::Finite;
use crate::backup::{Given, Stage};
use crate::iteration::product::Product;
use crate::kernel::Expectation;
use crate::side::{larger, smaller};
use crate::support::error::Result;
use crate::support::graph;
use crate::support::monitor::Monitor;

/// The graph has two nodes for each row and state: `2 * entry` chooses an action, and
/// `2 * entry + 1` has just arrived and chooses a letter. A choice is a distribution over nodes.
#[derive(Debug, Clone)]
pub struct Choice {
    pub node: usize,
    pub outcomes: Vec<(usize, f64)>,
    /// The score of the mass that ends the run.
    pub ending: Option<f64>,
}

#[derive(Debug, Default)]
struct Component {
    entries: Vec<usize>,
    exits: Vec<Choice>,
}

/// The maximal end components, listed under the row of their first entry.
#[derive(Debug)]
pub struct EndComponents(Vec<Vec<Component>>);

impl EndComponents {
    pub fn new(product: &Product, model: &Finite, given: Option<&Given>, monitor: &Monitor) -> Result<Self> {
        let size = 40.0 * model.masses.len() as f64 + 100.0 * model.starts.len() as f64;
        monitor.reserve(size * product.rows() as f64, "the end components")?;
        let choices = choices(product, model, given);
        let nodes = 2 * product.rows() * model.states;
        let mut stays: Vec<bool> = choices.iter().map(|choice| choice.ending.is_none()).collect();
        let part = loop {
            monitor.check()?;
            let staying = choices.iter().zip(&stays).filter(|(_, stays)| **stays);
            let edges = staying.flat_map(|(choice, _)| choice.outcomes.iter().map(|to| (choice.node, to.0)));
            let part = graph::component_numbers(nodes, edges);
            if !prune(&choices, &part, &mut stays) {
                break part;
            }
        };
        let mut components: Vec<Component> = (0..nodes).map(|_| Component::default()).collect();
        for (choice, stays) in choices.into_iter().zip(stays) {
            let component = &mut components[part[choice.node]];
            if !stays {
                component.exits.push(choice);
            } else if choice.node % 2 == 0 && component.entries.last() != Some(&(choice.node / 2)) {
                component.entries.push(choice.node / 2);
            }
        }
        let mut by_row: Vec<Vec<Component>> = (0..product.rows()).map(|_| Vec::new()).collect();
        for component in components.into_iter().filter(|component| !component.entries.is_empty()) {
            by_row[component.entries[0] / model.states].push(component);
        }
        Ok(Self(by_row))
    }

    /// The entries and the exits of each component.
    pub fn parts(&self) -> impl Iterator<Item = (&[usize], &[Choice])> {
        self.0.iter().flatten().map(|component| (&component.entries[..], &component.exits[..]))
    }

    /// Raises the failure scores of the components in `rows`. Returns the largest rise.
    pub fn deflate(&self, product: &Product, rows: &[usize], scores: &mut [f64]) -> f64 {
        let cells = product.cells();
        let mut rise = 0.0;
        for Component { entries, exits } in rows.iter().flat_map(|&row| &self.0[row]) {
            let score = |node: usize| {
                let (row, cell) = (node / 2 / cells, node / 2 % cells);
                if node.is_multiple_of(2) {
                    return scores[node / 2];
                }
                let arrival = product.arrival(row, cell);
                arrival.rows.iter().map(|next| scores[next * cells + cell]).fold(arrival.cap, smaller)
            };
            let exit = |choice: &Choice| {
                let onward = choice.outcomes.iter().map(|&(node, mass)| mass * score(node));
                onward.sum::<f64>() + choice.ending.unwrap_or(0.0)
            };
            let best = larger(exits.iter().map(exit).fold(1.0, smaller) - super::MARGIN, 0.0);
            for &entry in entries {
                rise = larger(rise, best - scores[entry]);
                scores[entry] = larger(scores[entry], best);
            }
        }
        rise
    }
}

/// Drops the choices that leave their strongly connected part, and then those that lead to a node
/// with no choice left. Returns whether any was dropped.
fn prune(choices: &[Choice], part: &[usize], stays: &mut [bool]) -> bool {
    let (mut left, mut into) = (vec![0; part.len()], vec![Vec::new(); part.len()]);
    let mut open = Vec::new();
    for (at, choice) in choices.iter().enumerate().filter(|&(at, _)| stays[at]) {
        left[choice.node] += 1;
        choice.outcomes.iter().for_each(|&(target, _)| into[target].push(at));
        if choice.outcomes.iter().any(|&(target, _)| part[target] != part[choice.node]) {
            open.push(at);
        }
    }
    let dropped = !open.is_empty();
    while let Some(at) = open.pop() {
        if std::mem::take(&mut stays[at]) {
            left[choices[at].node] -= 1;
            if left[choices[at].node] == 0 {
                open.extend(&into[choices[at].node]);
            }
        }
    }
    dropped
}

pub fn choices(product: &Product, model: &Finite, given: Option<&Given>) -> Vec<Choice> {
    let mut choices = Vec::new();
    for (row, &location) in product.locations.iter().enumerate() {
        for state in 0..model.states {
            let node = 2 * (row * model.states + state);
            let mixtures: Vec<Vec<(usize, f64)>> = match given {
                Some(given) => vec![given.mixture(Stage { time: 0, location }, state, model).collect()],
                None => (0..model.actions()).map(|action| vec![(action, 1.0)]).collect(),
            };
            for mixture in mixtures {
                let mut choice = Choice { node, outcomes: Vec::new(), ending: None };
                for (action, weight) in mixture {
                    let targets = model.row(state, action);
                    if targets.len() == 0 {
                        *choice.ending.get_or_insert(0.0) += weight;
                    }
                    let arrive = |(target, mass)| (2 * (row * model.states + target) + 1, weight * mass);
                    choice.outcomes.extend(targets.map(arrive));
                }
                choices.push(choice);
            }
            let arrival = product.arrival(row, state);
            choices.push(Choice { node: node + 1, outcomes: Vec::new(), ending: Some(arrival.cap) });
            for next in &arrival.rows {
                let outcomes = vec![(2 * (next * model.states + state), 1.0)];
                choices.push(Choice { node: node + 1, outcomes, ending: None });
            }
        }
    }
    choices
}
