//! Reduced ordered decision diagrams from letters to numbers. They hold every transition function,
//! so that the letters are never enumerated.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::formula::Letter;
use crate::support::error::{Result, refuse};

/// An index into [`Diagrams::nodes`].
pub type Ref = u32;

/// Steps after which building an automaton is given up: about a second.
const MAX_WORK: u64 = 100_000_000;
/// The steps charged for visiting a node, which costs a few hash look-ups.
const VISIT: u64 = 25;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    Leaf(u32),
    Test { name: u32, absent: Ref, present: Ref },
}

/// The letters that contain all of `holds`, any of `unsure`, and nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Default)]
pub struct Cube {
    pub holds: Letter,
    pub unsure: Letter,
}

/// Counts the steps of a construction that can blow up.
#[derive(Debug, Default)]
pub struct Work(u64);

impl Work {
    pub fn spend(&mut self, steps: u64) -> Result<()> {
        self.0 = self.0.saturating_add(steps);
        if self.0 > MAX_WORK {
            refuse!(
                "the automaton is too large: it passes the limit on the work to build it. \
                 Shorten nested time bounds, or have fewer tasks open at once"
            );
        }
        Ok(())
    }
}

/// An operation on the leaves of two diagrams.
pub trait Merge {
    fn merge(&mut self, a: u32, b: u32, work: &mut Work) -> Result<u32>;
}

impl<F: Fn(u32, u32) -> u32> Merge for F {
    fn merge(&mut self, a: u32, b: u32, _: &mut Work) -> Result<u32> {
        Ok(self(a, b))
    }
}

/// Diagrams that share their nodes. Children come before parents, and equal functions are one node.
#[derive(Debug, Default)]
pub struct Diagrams {
    pub nodes: Vec<Node>,
    pub work: Work,
    known: FxHashMap<Node, Ref>,
}

impl Diagrams {
    fn intern(&mut self, node: Node) -> Ref {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() as Ref - 1
        })
    }

    pub fn leaf(&mut self, value: u32) -> Ref {
        self.intern(Node::Leaf(value))
    }

    pub fn test(&mut self, name: u32, absent: Ref, present: Ref) -> Ref {
        if absent == present { absent } else { self.intern(Node::Test { name, absent, present }) }
    }

    /// The diagram that is 1 where the name's presence equals `holds`, and 0 elsewhere.
    pub fn literal(&mut self, name: u32, holds: bool) -> Ref {
        let (absent, present) = (self.leaf(u32::from(!holds)), self.leaf(u32::from(holds)));
        self.test(name, absent, present)
    }

    /// The diagram of `letter -> leaves(a(letter), b(letter))`.
    pub fn combine(&mut self, a: Ref, b: Ref, leaves: &mut impl Merge) -> Result<Ref> {
        self.combine_below(a, b, leaves, &mut FxHashMap::default())
    }

    fn combine_below(
        &mut self,
        a: Ref,
        b: Ref,
        leaves: &mut impl Merge,
        done: &mut FxHashMap<(Ref, Ref), Ref>,
    ) -> Result<Ref> {
        if let Some(&known) = done.get(&(a, b)) {
            return Ok(known);
        }
        self.work.spend(VISIT)?;
        let first = match (self.nodes[a as usize], self.nodes[b as usize]) {
            (Node::Leaf(a), Node::Leaf(b)) => {
                let value = leaves.merge(a, b, &mut self.work)?;
                return Ok(self.leaf(value));
            }
            (Node::Test { name: a, .. }, Node::Test { name: b, .. }) => a.min(b),
            (Node::Test { name, .. }, _) | (_, Node::Test { name, .. }) => name,
        };
        let [(a0, a1), (b0, b1)] = [a, b].map(|at| match self.nodes[at as usize] {
            Node::Test { name, absent, present } if name == first => (absent, present),
            _ => (at, at),
        });
        let absent = self.combine_below(a0, b0, leaves, done)?;
        let present = self.combine_below(a1, b1, leaves, done)?;
        let combined = self.test(first, absent, present);
        done.insert((a, b), combined);
        Ok(combined)
    }

    /// Copies the diagram `at` from `source`, with `rename` applied to its leaves.
    pub fn import(
        &mut self,
        source: &[Node],
        at: Ref,
        rename: &impl Fn(u32) -> u32,
        done: &mut FxHashMap<Ref, Ref>,
    ) -> Result<Ref> {
        if let Some(&known) = done.get(&at) {
            return Ok(known);
        }
        self.work.spend(VISIT)?;
        let copy = match source[at as usize] {
            Node::Leaf(value) => self.leaf(rename(value)),
            Node::Test { name, absent, present } => {
                let absent = self.import(source, absent, rename, done)?;
                let present = self.import(source, present, rename, done)?;
                self.test(name, absent, present)
            }
        };
        done.insert(at, copy);
        Ok(copy)
    }
}

/// The distinct values that the diagram `root` takes on `cube`.
pub fn leaves(nodes: &[Node], root: Ref, cube: Cube) -> Vec<u32> {
    let (mut found, mut seen, mut open) = (vec![], FxHashSet::default(), vec![root]);
    while let Some(at) = open.pop() {
        match nodes[at as usize] {
            _ if !seen.insert(at) => {}
            Node::Leaf(value) => found.push(value),
            Node::Test { name, absent, present } if cube.unsure >> name & 1 == 1 => {
                open.extend([present, absent]);
            }
            Node::Test { name, absent, present } => {
                open.push(if cube.holds >> name & 1 == 1 { present } else { absent });
            }
        }
    }
    found
}

impl Cube {
    pub const ALL: Cube = Cube { holds: 0, unsure: Letter::MAX };
}
