//! `f` as weighted sums of *atoms*: its variables, and the results of its nonlinear operations.
//!
//! A linear system has no atoms but its variables. Multiplying out changes how `f` rounds, and
//! [`Sum::rounding`] bounds the difference.

use rustc_hash::FxHashMap;

use super::{Binary, Dynamics, Interval, Node, Unary};
use crate::support::matrix::Matrix;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term {
    pub atom: usize,
    /// It may be 0, since an undefined atom spoils a sum whatever its weight.
    pub weight: f64,
    /// At least what the weight would be if nothing had cancelled. It is 1 only for a copy of the atom.
    pub gross: f64,
}

impl Term {
    pub fn times(self, factor: f64) -> Self {
        let slip = if factor.abs() == 1.0 { 1.0 } else { 1.0 + 8.0 * f64::EPSILON };
        Self { weight: self.weight * factor, gross: self.gross * factor.abs() * slip, ..self }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sum {
    pub constant: f64,
    /// What the constant would be if nothing had cancelled.
    pub gross: f64,
    /// Sorted by atom.
    pub terms: Vec<Term>,
}

/// Operands are indices into [`Atoms::sums`].
#[derive(Debug, Clone, Copy)]
pub enum Atom {
    Smooth(Unary, usize),
    Product(usize, usize),
    /// `above` where `test > 0` and `below` where `test < 0`, with `above - below = bend * test`.
    Kink {
        test: usize,
        above: usize,
        below: usize,
        bend: f64,
    },
    /// 1 where `test > 0`, and 0 where `test < 0`.
    Jump {
        test: usize,
        at_zero: f64,
    },
    /// The second operand where the first is not 0, else the third.
    Where(usize, usize, usize),
}

#[derive(Debug, Clone)]
pub struct Atoms {
    /// The first atoms are the states and then the inputs.
    pub variables: usize,
    pub nonlinear: Vec<Atom>,
    pub sums: Vec<Sum>,
    pub outputs: Vec<Sum>,
}

impl Sum {
    pub fn constant(value: f64) -> Self {
        Self { constant: value, gross: value.abs(), terms: vec![] }
    }

    fn atom(atom: usize) -> Self {
        Self { terms: vec![Term { atom, weight: 1.0, gross: 1.0 }], ..Self::default() }
    }

    fn times(&self, factor: f64) -> Self {
        let terms = self.terms.iter().map(|term| term.times(factor)).collect();
        Self { constant: self.constant * factor, gross: self.gross * factor.abs(), terms }
    }

    fn plus(self, sign: f64, other: &Self) -> Self {
        let mut terms = self.terms;
        for term in other.times(sign).terms {
            match terms.binary_search_by_key(&term.atom, |own| own.atom) {
                Ok(at) => {
                    (terms[at].weight, terms[at].gross) =
                        (terms[at].weight + term.weight, terms[at].gross + term.gross)
                }
                Err(at) => terms.insert(at, term),
            }
        }
        Self { constant: self.constant + sign * other.constant, gross: self.gross + other.gross, terms }
    }

    pub fn at(&self, atoms: &[f64]) -> f64 {
        self.terms.iter().fold(self.constant, |sum, term| sum + term.weight * atoms[term.atom])
    }

    /// At least the rounding of the sum, in any order, for atoms of these sizes. A copy has none.
    pub fn rounding(&self, size: impl Fn(usize) -> f64) -> f64 {
        match self.terms[..] {
            [] => 0.0,
            [Term { gross: 1.0, weight, .. }] if weight.abs() == 1.0 && self.gross == 0.0 => 0.0,
            _ => {
                let gross = self.terms.iter().fold(self.gross, |sum, t| sum + t.gross * size(t.atom).abs());
                (self.terms.len() + 8) as f64 * f64::EPSILON * gross
            }
        }
    }
}

#[derive(Default)]
struct Builder {
    nonlinear: Vec<Atom>,
    sums: Vec<Sum>,
    known: FxHashMap<Vec<u64>, usize>,
}

impl Builder {
    /// Equal operands are stored once, so that they share their range in a proof.
    fn operand(&mut self, sum: &Sum) -> usize {
        let terms = sum.terms.iter().flat_map(|t| [t.atom as u64, t.weight.to_bits(), t.gross.to_bits()]);
        let key = terms.chain([sum.constant.to_bits(), sum.gross.to_bits()]).collect();
        *self.known.entry(key).or_insert_with(|| {
            self.sums.push(sum.clone());
            self.sums.len() - 1
        })
    }

    fn add(&mut self, variables: usize, atom: impl FnOnce(&mut Self) -> Atom) -> Sum {
        let atom = atom(self);
        self.nonlinear.push(atom);
        Sum::atom(variables + self.nonlinear.len() - 1)
    }

    fn kink(&mut self, test: &Sum, above: &Sum, below: &Sum, bend: f64) -> Atom {
        Atom::Kink { test: self.operand(test), above: self.operand(above), below: self.operand(below), bend }
    }

    fn unary(&mut self, variables: usize, function: Unary, a: &Sum) -> Sum {
        match function {
            _ if a.terms.is_empty() => Sum::constant(function.at(a.constant)),
            Unary::Power(1.0) => a.clone(),
            Unary::Abs => self.add(variables, |s| s.kink(a, a, &a.times(-1.0), 2.0)),
            _ => self.add(variables, |s| Atom::Smooth(function, s.operand(a))),
        }
    }

    fn binary(&mut self, variables: usize, function: Binary, owned: Sum, b: &Sum) -> Sum {
        let (a, apart) = (&owned, |a: &Sum, b: &Sum| a.clone().plus(-1.0, b));
        let is = |sum: &Sum, end: f64| sum.terms.is_empty() && sum.constant == end;
        let unreached = if function == Binary::Maximum { f64::NEG_INFINITY } else { f64::INFINITY };
        match function {
            _ if a.terms.is_empty() && b.terms.is_empty() => {
                Sum::constant(function.at(a.constant, b.constant))
            }
            Binary::Add => owned.plus(1.0, b),
            Binary::Subtract => owned.plus(-1.0, b),
            Binary::Minimum | Binary::Maximum if is(b, unreached) => owned,
            Binary::Minimum | Binary::Maximum if is(a, unreached) => b.clone(),
            Binary::Less | Binary::LessEqual if is(b, f64::INFINITY) => {
                a.times(0.0).plus(1.0, &Sum::constant(1.0))
            }
            Binary::Less | Binary::LessEqual if is(a, f64::NEG_INFINITY) => {
                b.times(0.0).plus(1.0, &Sum::constant(1.0))
            }
            Binary::Multiply if a.terms.is_empty() => b.times(a.constant),
            Binary::Multiply if b.terms.is_empty() => a.times(b.constant),
            Binary::Multiply if a == b => self.unary(variables, Unary::Power(2.0), a),
            Binary::Multiply => self.add(variables, |s| Atom::Product(s.operand(a), s.operand(b))),
            Binary::Divide => {
                let inverse = self.unary(variables, Unary::Power(-1.0), b);
                self.binary(variables, Binary::Multiply, owned, &inverse)
            }
            Binary::Maximum => self.add(variables, |s| s.kink(&apart(a, b), a, b, 1.0)),
            Binary::Minimum => self.add(variables, |s| s.kink(&apart(a, b), b, a, -1.0)),
            Binary::Less | Binary::LessEqual => {
                let at_zero = f64::from(function == Binary::LessEqual);
                self.add(variables, |s| Atom::Jump { test: s.operand(&apart(b, a)), at_zero })
            }
        }
    }
}

impl Atoms {
    pub fn new(dynamics: &Dynamics) -> Self {
        let (variables, mut builder) = (dynamics.states() + dynamics.inputs, Builder::default());
        let mut uses = vec![0; dynamics.nodes.len()];
        dynamics.outputs.iter().for_each(|&at| uses[at] += 1);
        for at in (0..uses.len()).rev() {
            if uses[at] > 0 {
                dynamics.nodes[at].operands().iter().for_each(|&a| uses[a] += 1);
            }
        }
        let mut sums: Vec<Sum> = Vec::new();
        for (at, &node) in dynamics.nodes.iter().enumerate() {
            let is_needed = uses[at] > 0;
            // A sum is given up at its last use, so that a long one is not kept at every length.
            let mut of = |at: usize| {
                uses[at] -= 1;
                if uses[at] == 0 { std::mem::take(&mut sums[at]) } else { sums[at].clone() }
            };
            let sum = match node {
                _ if !is_needed => Sum::default(),
                Node::Constant(value) => Sum::constant(value),
                Node::Variable(index) => Sum::atom(index),
                Node::Unary(function, a) => builder.unary(variables, function, &of(a)),
                Node::Binary(function, a, b) => builder.binary(variables, function, of(a), &of(b)),
                Node::Where(test, a, b) => builder.add(variables, |s| {
                    Atom::Where(s.operand(&of(test)), s.operand(&of(a)), s.operand(&of(b)))
                }),
            };
            sums.push(sum);
        }
        let outputs = dynamics.outputs.iter().map(|&at| sums[at].clone()).collect();
        Self { variables, nonlinear: builder.nonlinear, sums: builder.sums, outputs }
    }

    pub fn is_linear(&self) -> bool {
        self.nonlinear.is_empty()
    }

    /// The number of terms in all sums.
    pub fn size(&self) -> usize {
        self.sums.iter().chain(&self.outputs).map(|sum| sum.terms.len() + 1).sum()
    }

    /// Appends the other atoms to the variables in `values`. Calls `derive` with each one's operands
    /// and its derivatives by them.
    fn evaluate(&self, values: &mut Vec<f64>, mut derive: impl FnMut(&[(usize, f64)])) {
        values.truncate(self.variables);
        for &atom in &self.nonlinear {
            let of = |operand: usize| self.sums[operand].at(values);
            let mut pick = |operand: usize| {
                derive(&[(operand, 1.0)]);
                of(operand)
            };
            let value = match atom {
                Atom::Kink { test, above, below, .. } => pick(if of(test) > 0.0 { above } else { below }),
                Atom::Where(test, a, b) => pick(if of(test) != 0.0 { a } else { b }),
                Atom::Smooth(function, a) => {
                    let value = function.at(of(a));
                    derive(&[(a, function.derivative(of(a), value))]);
                    value
                }
                Atom::Product(a, b) => {
                    derive(&[(a, of(b)), (b, of(a))]);
                    of(a) * of(b)
                }
                Atom::Jump { test, at_zero } => {
                    derive(&[]);
                    if of(test) == 0.0 { at_zero } else { f64::from(of(test) > 0.0) }
                }
            };
            values.push(value);
        }
    }

    /// `f` at the variables in `values`, which is also working space.
    pub fn at<'a>(&'a self, values: &'a mut Vec<f64>) -> impl Iterator<Item = f64> {
        self.evaluate(values, |_| ());
        self.outputs.iter().map(|sum| sum.at(values))
    }

    /// The derivatives of `f` by the variables in `values`. They only steer a search, so an infinite one
    /// becomes 0.
    pub fn jacobian(&self, values: &mut Vec<f64>) -> Matrix {
        let width = self.variables;
        let add = |row: &mut [f64], earlier: &[f64], factor: f64, sum: &Sum| {
            for term in &sum.terms {
                match term.atom.checked_sub(width) {
                    None => row[term.atom] += factor * term.weight,
                    Some(at) => {
                        let entries = row.iter_mut().zip(&earlier[at * width..]);
                        entries.for_each(|(entry, slope)| *entry += factor * term.weight * slope);
                    }
                }
            }
        };
        let (mut slopes, mut done) = (vec![0.0; self.nonlinear.len() * width], 0);
        self.evaluate(values, |operands| {
            let (earlier, rest) = slopes.split_at_mut(done);
            for &(operand, factor) in operands.iter().filter(|(_, factor)| factor.is_finite()) {
                add(&mut rest[..width], earlier, factor, &self.sums[operand]);
            }
            done += width;
        });
        let mut entries = vec![0.0; self.outputs.len() * width];
        entries.chunks_mut(width).zip(&self.outputs).for_each(|(row, sum)| add(row, &slopes, 1.0, sum));
        Matrix::from_shape_vec((self.outputs.len(), width), entries).expect("a row for each output")
    }
}

impl Unary {
    fn derivative(self, a: f64, value: f64) -> f64 {
        match self {
            Unary::Sin => libm::cos(a),
            Unary::Cos => -libm::sin(a),
            Unary::Tan => 1.0 + value * value,
            Unary::Arctan => (1.0 + a * a).recip(),
            Unary::Exp => value,
            Unary::Log => a.recip(),
            Unary::Sqrt => 0.5 / value,
            Unary::Tanh => 1.0 - value * value,
            Unary::Abs => a.signum(),
            Unary::Floor => 0.0,
            Unary::Arcsin | Unary::Erfc | Unary::Lgamma => {
                self.slope(Interval::point(a), Interval::point(value)).middle()
            }
            Unary::Power(exponent) if a != 0.0 => exponent * value / a,
            Unary::Power(_) => 0.0,
        }
    }
}
