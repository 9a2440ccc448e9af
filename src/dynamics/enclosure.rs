//! Intervals that hold `f(X, U)` for boxes `X` and `U`.
//!
//! Each entry of `f` is a sum of *groups* that share no variable, so its range is the sum of theirs.
//! A group's range is the overlap of its natural interval extension and its mean-value form
//! `g(c) + sum_i slope_i(X) (X_i - c_i)`, whose excess is of second order in the width of `X`.
//! Across a possible jump the slopes are undefined and the natural extension stands alone.

use std::collections::BTreeSet;

use super::operations::truth;
use super::{Binary, Dynamics, Interval, Node, Unary};

/// Weights and nodes.
type Terms = Vec<(f64, usize)>;

/// A weighted sum of nodes.
#[derive(Debug, Clone, Default)]
pub struct Group {
    /// The variables it depends on, sorted.
    pub variables: Vec<usize>,
    terms: Terms,
    /// The nodes it needs, with operands and variables renumbered.
    nodes: Vec<Node>,
}

#[derive(Debug, Default)]
pub struct Scratch {
    pub(super) values: Vec<Interval>,
    pub(super) slopes: Vec<Interval>,
    pub(super) centre: Vec<Interval>,
    pub(super) orthant: Vec<Interval>,
}

impl Dynamics {
    /// The variables that each node depends on.
    fn uses(&self) -> Vec<BTreeSet<usize>> {
        let mut uses: Vec<BTreeSet<usize>> = Vec::new();
        for node in &self.nodes {
            uses.push(match *node {
                Node::Variable(index) => [index].into(),
                _ => node.operands().iter().flat_map(|&a| uses[a].clone()).collect(),
            });
        }
        uses
    }

    /// The groups that add up to entry `axis` of `f`.
    pub fn groups(&self, axis: usize) -> Vec<Group> {
        let uses = self.uses();
        let mut parts: Vec<(BTreeSet<usize>, Terms)> = Vec::new();
        for (weight, at) in self.terms(axis) {
            let (mut variables, mut terms) = (uses[at].clone(), vec![(weight, at)]);
            for (theirs, more) in parts.extract_if(.., |(theirs, _)| !theirs.is_disjoint(&uses[at])) {
                variables.extend(theirs);
                terms.extend(more);
            }
            parts.push((variables, terms));
        }
        parts.into_iter().map(|(variables, terms)| self.extract(Vec::from_iter(variables), terms)).collect()
    }

    /// Entry `axis` of `f` as one group, which computes it in the order given.
    pub(super) fn whole(&self, axis: usize) -> Group {
        let output = self.outputs[axis];
        self.extract(Vec::from_iter(self.uses().swap_remove(output)), vec![(1.0, output)])
    }

    /// Multiplies out sums and constant factors.
    fn terms(&self, axis: usize) -> Terms {
        let constant = |at: usize| match self.nodes[at] {
            Node::Constant(value) if value != 0.0 && value.is_finite() => Some(value),
            _ => None,
        };
        let mut weights: Vec<Option<f64>> = vec![None; self.nodes.len()];
        weights[self.outputs[axis]] = Some(1.0);
        let mut terms = Vec::new();
        for (at, node) in self.nodes.iter().enumerate().rev() {
            let Some(weight) = weights[at] else { continue };
            let mut pass = |to: usize, share: f64| *weights[to].get_or_insert(0.0) += share;
            match *node {
                Node::Binary(sum @ (Binary::Add | Binary::Subtract), a, b) => {
                    pass(a, weight);
                    pass(b, if sum == Binary::Add { weight } else { -weight });
                }
                Node::Binary(function, a, b) => match (function, constant(a), constant(b)) {
                    (Binary::Multiply, Some(factor), _) => pass(b, weight * factor),
                    (Binary::Multiply, _, Some(factor)) => pass(a, weight * factor),
                    (Binary::Divide, _, Some(divisor)) => pass(a, weight / divisor),
                    _ => terms.push((weight, at)),
                },
                Node::Variable(_) if weight == 0.0 => {}
                _ => terms.push((weight, at)),
            }
        }
        terms
    }

    fn extract(&self, variables: Vec<usize>, terms: Terms) -> Group {
        let mut needed = vec![false; self.nodes.len()];
        terms.iter().for_each(|&(_, at)| needed[at] = true);
        for at in (0..self.nodes.len()).rev() {
            if needed[at] {
                self.nodes[at].operands().iter().for_each(|&a| needed[a] = true);
            }
        }
        let kept: Vec<usize> = (0..self.nodes.len()).filter(|&at| needed[at]).collect();
        let new = |old: usize| kept.partition_point(|&at| at < old);
        let renumber = |&at: &usize| match self.nodes[at] {
            Node::Constant(value) => Node::Constant(value),
            Node::Variable(index) => Node::Variable(variables.partition_point(|&v| v < index)),
            Node::Unary(function, a) => Node::Unary(function, new(a)),
            Node::Binary(Binary::Multiply, a, b) if a == b => Node::Unary(Unary::Power(2.0), new(a)),
            Node::Binary(function, a, b) => Node::Binary(function, new(a), new(b)),
            Node::Where(test, a, b) => Node::Where(new(test), new(a), new(b)),
        };
        let nodes = kept.iter().map(renumber).collect();
        Group { terms: terms.iter().map(|&(weight, at)| (weight, new(at))).collect(), nodes, variables }
    }
}

impl Group {
    /// Whether the group is a constant, or a multiple of one variable.
    pub fn is_linear(&self) -> bool {
        self.nodes.len() == 1
    }

    /// Holds the group's values while its variables range over `ranges`.
    pub fn enclose(&self, ranges: &[Interval], scratch: &mut Scratch) -> Interval {
        let Scratch { values, slopes, centre, .. } = scratch;
        let natural = self.natural(ranges, values);
        if self.is_linear() || !natural.is_bounded() {
            return natural;
        }
        centre.clear();
        centre.extend(ranges.iter().map(|range| Interval::point(range.middle())));
        let mut spread = Interval::ZERO;
        for (variable, range) in ranges.iter().enumerate().filter(|(_, range)| range.width() > 0.0) {
            spread = spread + self.slope(variable, values, slopes) * (*range - centre[variable]);
        }
        let form = self.natural(centre, values) + spread;
        if form.is_bounded() { natural.pairwise(form, f64::max, f64::min) } else { natural }
    }

    /// The number of its operations.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    fn total(&self, of: &[Interval]) -> Interval {
        self.terms.iter().fold(Interval::ZERO, |sum, &(weight, at)| sum + Interval::point(weight) * of[at])
    }

    pub(super) fn natural(&self, ranges: &[Interval], values: &mut Vec<Interval>) -> Interval {
        self.evaluate(ranges, Binary::over_wholes, values);
        self.total(values)
    }

    /// Its value where all `ranges` are points. Arithmetic rounds as it does in `f` itself, so a tie that
    /// `floor` or a comparison then meets falls as it does there.
    pub fn at_point(&self, ranges: &[Interval], scratch: &mut Scratch) -> Interval {
        let binary = |function: Binary, a: Interval, b: Interval| {
            let value = function.at(a.low, b.low);
            // `//` and `%` are recorded by way of a quotient, which they do not round: `1 // 0.2` is 4.
            let is_open =
                function == Binary::Divide && b.low.fract() != 0.0 && value.mul_add(b.low, -a.low) != 0.0;
            if a.low == a.high && b.low == b.high && !is_open {
                Interval::point(value)
            } else {
                function.over(a, b)
            }
        };
        self.evaluate(ranges, binary, &mut scratch.values);
        self.total(&scratch.values)
    }

    /// Holds the last node's values, with `binary` for the operations on two intervals.
    pub(super) fn result(
        &self,
        ranges: &[Interval],
        binary: impl Fn(Binary, Interval, Interval) -> Interval,
        scratch: &mut Scratch,
    ) -> Interval {
        self.evaluate(ranges, binary, &mut scratch.values);
        scratch.values[self.nodes.len() - 1]
    }

    fn evaluate(
        &self,
        ranges: &[Interval],
        binary: impl Fn(Binary, Interval, Interval) -> Interval,
        values: &mut Vec<Interval>,
    ) {
        values.clear();
        for node in &self.nodes {
            values.push(match *node {
                Node::Constant(value) => Interval::point(value),
                Node::Variable(index) => ranges[index],
                Node::Unary(function, a) => function.over(values[a]).bounded(),
                Node::Binary(function, a, b) => binary(function, values[a], values[b]).bounded(),
                Node::Where(test, a, b) => match truth(values[test]) {
                    _ if values[test].is_undefined() => Interval::UNDEFINED,
                    Some(holds) => values[if holds { a } else { b }],
                    None => values[a].hull(values[b]),
                },
            });
        }
    }

    /// Holds every difference quotient along `variable`, given each node's range.
    pub(super) fn slope(&self, variable: usize, values: &[Interval], slopes: &mut Vec<Interval>) -> Interval {
        slopes.clear();
        for (node, &value) in self.nodes.iter().zip(values) {
            slopes.push(match *node {
                Node::Variable(index) if index == variable => Interval::ONE,
                Node::Constant(_) | Node::Variable(_) => Interval::ZERO,
                Node::Unary(_, a) if slopes[a] == Interval::ZERO => Interval::ZERO,
                Node::Unary(function, a) => function.slope(values[a], value) * slopes[a],
                Node::Binary(function, a, b) => {
                    function.slope((values[a], slopes[a]), (values[b], slopes[b]), value)
                }
                Node::Where(test, a, b) => {
                    truth(values[test]).map_or(Interval::UNDEFINED, |holds| slopes[if holds { a } else { b }])
                }
            });
        }
        self.total(slopes)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn random_graph(random: &mut impl RngExt) -> Dynamics {
        use {Binary::*, Unary::*};
        let unary = [Sin, Cos, Tan, Arctan, Exp, Log, Sqrt, Tanh, Abs, Power(3.), Power(-2.), Power(1.5)];
        let unary = [&unary[..], &[Arcsin, Floor, Erfc, Lgamma]].concat();
        let binary = [Add, Add, Subtract, Multiply, Multiply, Divide, Minimum, Maximum, Less, LessEqual];
        let mut nodes =
            vec![Node::Variable(0), Node::Variable(1), Node::Constant(random.random_range(-2.0..2.0))];
        for at in 3..random.random_range(5..12) {
            let [a, b, c] = [0; 3].map(|_| random.random_range(0..at));
            nodes.push(match random.random_range(0..8) {
                0..3 => Node::Unary(unary[random.random_range(0..unary.len())], at - 1),
                3..7 => Node::Binary(binary[random.random_range(0..binary.len())], a, at - 1),
                _ => Node::Where(a, b, c),
            });
        }
        let last = nodes.len() - 1;
        Dynamics::new(nodes, vec![last], 1).unwrap()
    }

    fn enclose(dynamics: &Dynamics, ranges: [Interval; 2]) -> Interval {
        dynamics.groups(0).iter().fold(Interval::ZERO, |sum, group| {
            let own: Vec<_> = group.variables.iter().map(|&v| ranges[v]).collect();
            sum + group.enclose(&own, &mut Scratch::default())
        })
    }

    #[test]
    fn samples_of_random_expressions_are_enclosed() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut bounded = 0;
        for _ in 0..20_000 {
            let dynamics = random_graph(&mut random);
            let ranges = [0; 2].map(|_| {
                let low = random.random_range(-3.0..3.0);
                Interval::new(low, low + 10f64.powf(random.random_range(-3.0..0.7)))
            });
            let range = enclose(&dynamics, ranges);
            bounded += usize::from(range.is_bounded());
            for _ in (0..20).filter(|_| range.is_bounded()) {
                let [x, u] =
                    ranges.map(|r| r.low + r.width() * random.random_range(-0.2..1.2f64).clamp(0., 1.));
                let mut x = [x];
                dynamics.advance(&mut x, &[u], &mut Vec::new());
                let slip = 1e-9 * (1.0 + range.magnitude());
                assert!(range.low - slip <= x[0] && x[0] <= range.high + slip, "{dynamics:?} {ranges:?}");
            }
        }
        assert!(bounded > 10_000);
    }

    #[test]
    fn samples_of_random_expressions_are_within_their_linear_forms() {
        let (mut random, mut sloping) = (rand_chacha::ChaCha8Rng::seed_from_u64(2), 0);
        for round in 0..20_000 {
            let dynamics = random_graph(&mut random);
            let ranges = [0; 2].map(|_| {
                let low = random.random_range(-3.0..3.0);
                Interval::new(low, low + 10f64.powf(random.random_range(-2.0..0.3)))
            });
            let (mut rest, mut gradient) = (Interval::ZERO, [0.0; 2]);
            for group in dynamics.groups(0) {
                let own = Vec::from_iter(group.variables.iter().map(|&v| ranges[v]));
                let mut slopes = vec![0.0; own.len()];
                rest = rest + group.linearise(&own, round % 2 == 0, &mut Scratch::default(), &mut slopes).1;
                group.variables.iter().zip(slopes).for_each(|(&v, slope)| gradient[v] = slope);
            }
            sloping += usize::from(gradient != [0.0; 2]);
            for _ in (0..20).filter(|_| rest.is_bounded()) {
                let point =
                    ranges.map(|r| r.low + r.width() * random.random_range(-0.2..1.2f64).clamp(0., 1.));
                let mut x = [point[0]];
                dynamics.advance(&mut x, &point[1..], &mut Vec::new());
                let found = x[0] - (0..2).map(|v| gradient[v] * (point[v] - ranges[v].middle())).sum::<f64>();
                let slip = 1e-9 * (1.0 + x[0].abs());
                assert!(rest.low - slip <= found && found <= rest.high + slip, "{dynamics:?} {ranges:?}");
            }
        }
        assert!(sloping > 5000);
    }

    #[test]
    fn a_repeated_variable_costs_only_second_order() {
        let nodes = vec![Node::Variable(0), Node::Unary(Unary::Sin, 0), Node::Binary(Binary::Subtract, 0, 1)];
        let dynamics = Dynamics::new(nodes, vec![2], 1).unwrap();
        assert!(enclose(&dynamics, [Interval::new(0.0, 0.01); 2]).width() < 1e-5);
    }
}
