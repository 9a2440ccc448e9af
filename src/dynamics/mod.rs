//! The next mean `f(x, u)` as an expression graph. Linear systems are graphs like any other.
//!
//! [`Dynamics::advance`] evaluates it at a point. Its [`Group`]s enclose it over boxes, erring outwards.
//! [`Atoms`] multiply it out, for tubes.

mod atoms;
mod enclosure;
mod interval;
mod linear;
mod lone;
mod operations;

pub use atoms::{Atom, Atoms, Sum, Term};
pub use enclosure::{Group, Scratch};
pub use interval::Interval;
pub use lone::Lone;

use crate::support::error::{Result, refuse};
use crate::support::matrix::Matrix;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unary {
    Sin,
    Cos,
    Tan,
    Arctan,
    Exp,
    Log,
    Sqrt,
    Tanh,
    Abs,
    Arcsin,
    Floor,
    Erfc,
    /// The logarithm of the gamma function, for positive numbers.
    Lgamma,
    Power(f64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Minimum,
    Maximum,
    /// Comparisons give 1 or 0.
    Less,
    LessEqual,
}

/// Operands are indices of earlier nodes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Node {
    Constant(f64),
    /// The states, then the inputs. Any disturbances, and then any draws of noise, count as further inputs.
    Variable(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    /// The second operand where the first is not 0, else the third.
    Where(usize, usize, usize),
}

impl Node {
    fn operands(self) -> Vec<usize> {
        match self {
            Node::Constant(_) | Node::Variable(_) => vec![],
            Node::Unary(_, a) => vec![a],
            Node::Binary(_, a, b) => vec![a, b],
            Node::Where(a, b, c) => vec![a, b, c],
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Dynamics {
    nodes: Vec<Node>,
    outputs: Vec<usize>,
    pub inputs: usize,
}

impl Dynamics {
    pub fn new(nodes: Vec<Node>, outputs: Vec<usize>, inputs: usize) -> Result<Self> {
        let ordered = |(at, node): (usize, &Node)| match *node {
            Node::Variable(index) => index < outputs.len() + inputs,
            _ => node.operands().iter().all(|&operand| operand < at),
        };
        if !nodes.iter().enumerate().all(ordered) || outputs.iter().any(|&at| at >= nodes.len()) {
            refuse!("the stored dynamics are damaged");
        }
        Ok(Self { nodes, outputs, inputs })
    }

    pub fn identity(states: usize) -> Self {
        Self { nodes: (0..states).map(Node::Variable).collect(), outputs: (0..states).collect(), inputs: 0 }
    }

    /// `matrix f(x, u)`, for a square matrix with ones on its diagonal.
    pub fn mapped(&self, matrix: &Matrix) -> Self {
        let mut mapped = self.clone();
        for ((row, column), &weight) in
            matrix.indexed_iter().filter(|((i, j), weight)| i != j && **weight != 0.0)
        {
            let at = mapped.nodes.len();
            let product = Node::Binary(Binary::Multiply, at, self.outputs[column]);
            mapped.nodes.extend([
                Node::Constant(weight),
                product,
                Node::Binary(Binary::Add, mapped.outputs[row], at + 1),
            ]);
            mapped.outputs[row] = at + 2;
        }
        mapped
    }

    pub fn states(&self) -> usize {
        self.outputs.len()
    }

    /// Replaces `x` by `f(x, u)`. `values` is working space.
    pub fn advance(&self, x: &mut [f64], u: &[f64], values: &mut Vec<f64>) {
        values.clear();
        for node in &self.nodes {
            values.push(match *node {
                Node::Constant(value) => value,
                Node::Variable(index) => x.get(index).copied().unwrap_or_else(|| u[index - x.len()]),
                Node::Unary(function, a) => function.at(values[a]),
                Node::Binary(function, a, b) => function.at(values[a], values[b]),
                Node::Where(test, a, b) => values[if values[test] != 0.0 { a } else { b }],
            });
        }
        for (entry, &output) in x.iter_mut().zip(&self.outputs) {
            *entry = values[output];
        }
    }
}

/// The entry for `time` of a list that has one for each step, or one for all.
pub fn at_time<T>(steps: &[T], time: usize) -> &T {
    &steps[time.min(steps.len() - 1)]
}

impl Unary {
    fn at(self, a: f64) -> f64 {
        match self {
            Unary::Sin => libm::sin(a),
            Unary::Cos => libm::cos(a),
            Unary::Tan => libm::tan(a),
            Unary::Arctan => libm::atan(a),
            Unary::Exp => libm::exp(a),
            Unary::Log => libm::log(a),
            Unary::Sqrt => a.sqrt(),
            Unary::Tanh => libm::tanh(a),
            Unary::Abs => a.abs(),
            Unary::Arcsin => libm::asin(a),
            Unary::Floor => a.floor(),
            Unary::Erfc => libm::erfc(a),
            Unary::Lgamma => {
                if a > 0.0 {
                    libm::lgamma(a)
                } else {
                    f64::NAN
                }
            }
            Unary::Power(2.0) => a * a,
            Unary::Power(exponent) => libm::pow(a, exponent),
        }
    }
}

impl Binary {
    fn at(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            Binary::Multiply => a * b,
            Binary::Divide => a / b,
            Binary::Minimum | Binary::Maximum if a.is_nan() || b.is_nan() => f64::NAN,
            Binary::Minimum => a.min(b),
            Binary::Maximum => a.max(b),
            Binary::Less => f64::from(a < b),
            Binary::LessEqual => f64::from(a <= b),
        }
    }
}
