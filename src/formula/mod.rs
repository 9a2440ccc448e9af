//! Co-safe LTL formulas in negation normal form.
//!
//! Two temporal operators carry all the others:
//!
//! - `a U[i,j] b`: `b` holds at some time in `i..=j`, and `a` at every earlier time;
//! - `a R[i,j] b`: its dual `!(!a U[i,j] !b)`, which is co-safe only with a finite `j`.

mod advice;
mod parser;
mod scanner;

use rustc_hash::FxHashMap;

use crate::support::error::Result;
use parser::{Syntax, Tree};

/// A set of names, one bit each.
pub type Letter = u128;

pub const MAX_NAMES: usize = Letter::BITS as usize;
pub const MAX_LENGTH: usize = 100_000;
pub const MAX_NESTING: usize = 500;

/// An index into [`Formula::nodes`].
pub type Id = u32;

/// The upper end of a window that has none.
pub const FOREVER: u32 = u32::MAX;

/// `left U[from,to] right`, or `left R[from,to] right`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Temporal {
    pub release: bool,
    pub left: Id,
    pub right: Id,
    pub from: u32,
    pub to: u32,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Node {
    Constant(bool),
    Name { index: u32, holds: bool },
    All(Vec<Id>),
    Any(Vec<Id>),
    Temporal(Temporal),
}

#[derive(Debug, Default)]
pub struct Formula {
    pub names: Vec<String>,
    pub nodes: Vec<Node>,
    pub root: Id,
    known: FxHashMap<Node, Id>,
}

impl Formula {
    /// Parses `text`. A word in `declared` is a name, even if it could be read as operators.
    pub fn parse(text: &str, declared: Option<&[String]>) -> Result<Self> {
        let tree = parser::parse(text, declared)?;
        let mut formula = Formula { names: tree.names.clone(), ..Default::default() };
        formula.root = formula.normalise(&tree, tree.root, true, &mut FxHashMap::default())?;
        Ok(formula)
    }

    /// The index of `node`. Equal nodes share one.
    pub fn intern(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() as Id - 1
        })
    }

    /// A syntactic test: if it says yes, `a` implies `b`.
    pub fn implies(&self, a: Id, b: Id) -> bool {
        match (&self.nodes[a as usize], &self.nodes[b as usize]) {
            (Node::Temporal(a), Node::Temporal(b))
                if (a.release, a.left, a.right) == (b.release, b.left, b.right) =>
            {
                let (narrow, wide) = if a.release { (b, a) } else { (a, b) };
                wide.from <= narrow.from && narrow.to <= wide.to
            }
            _ => a == b,
        }
    }

    /// One operator for the conjunction (`all`) or disjunction of two whose windows meet, if there is one.
    pub fn united(&mut self, all: bool, a: Id, b: Id) -> Option<Id> {
        let (&Node::Temporal(a), &Node::Temporal(b)) = (&self.nodes[a as usize], &self.nodes[b as usize])
        else {
            return None;
        };
        let is_alike = (a.release, a.left, a.right) == (all, b.left, b.right) && b.release == all;
        let meet = a.from.max(b.from) <= a.to.min(b.to).saturating_add(1);
        (is_alike && meet).then(|| {
            self.intern(Node::Temporal(Temporal { from: a.from.min(b.from), to: a.to.max(b.to), ..a }))
        })
    }

    /// Pushes negations inward: the subtree `at` if `holds`, else its negation.
    fn normalise(
        &mut self,
        tree: &Tree,
        at: usize,
        holds: bool,
        done: &mut FxHashMap<(usize, bool), Id>,
    ) -> Result<Id> {
        if let Some(&id) = done.get(&(at, holds)) {
            return Ok(id);
        }
        let node = match tree.nodes[at] {
            Syntax::Constant(value) => Node::Constant(value == holds),
            Syntax::Name(index) => Node::Name { index, holds },
            Syntax::Not(inner) => return self.normalise(tree, inner, !holds, done),
            Syntax::Junction { all, ref parts } => {
                let parts = parts.iter().map(|&part| self.normalise(tree, part, holds, done));
                let parts = parts.collect::<Result<_>>()?;
                if all == holds { Node::All(parts) } else { Node::Any(parts) }
            }
            Syntax::Until { left, right, from, to, ref span } => {
                if !holds && to == FOREVER {
                    return Err(tree.not_co_safe(span));
                }
                // At a single time with no left operand, both operators say the same.
                let single = from == to && tree.nodes[left] == Syntax::Constant(true);
                let release = !holds && !single;
                let left = self.normalise(tree, left, !release, done)?;
                let right = self.normalise(tree, right, holds, done)?;
                Node::Temporal(Temporal { release, left, right, from, to })
            }
        };
        let id = self.intern(node);
        done.insert((at, holds), id);
        Ok(id)
    }
}
