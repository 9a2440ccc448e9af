//! The minimal deterministic automaton of a co-safe property's good prefixes.
//!
//! It is complete, starts in location 0, and has at most one accepting location and one location
//! that cannot accept. Both are sinks.

mod diagram;
mod guard;
mod hoa;
mod minimise;
mod translate;

pub use diagram::{Cube, Node};

use crate::formula::{Formula, Letter, MAX_NAMES};
use crate::support::error::{Result, refuse};

pub const MAX_LOCATIONS: usize = 100_000;

#[derive(Debug, Clone, PartialEq)]
pub struct Automaton {
    pub names: Vec<String>,
    /// Decision diagrams whose leaves are locations.
    pub nodes: Vec<Node>,
    /// The transition function of each location.
    pub roots: Vec<u32>,
    pub accepting: Option<usize>,
    pub rejecting: Option<usize>,
}

impl Automaton {
    /// See [`Formula::parse`] for `declared`.
    pub fn from_formula(text: &str, declared: Option<&[String]>) -> Result<Self> {
        translate::translate(Formula::parse(text, declared)?)
    }

    pub fn from_hoa(text: &str) -> Result<Self> {
        hoa::read(text)
    }

    /// Rebuilds an automaton from stored fields, which are checked.
    pub fn from_parts(
        names: Vec<String>,
        nodes: Vec<Node>,
        roots: Vec<u32>,
        accepting: Option<usize>,
    ) -> Result<Self> {
        let ordered = |(at, node): (usize, &Node)| match *node {
            Node::Leaf(location) => (location as usize) < roots.len(),
            Node::Test { name, absent, present } => {
                let later = |child: u32| match nodes[..at].get(child as usize) {
                    Some(Node::Test { name: next, .. }) => *next > name,
                    found => found.is_some(),
                };
                (name as usize) < names.len() && later(absent) && later(present)
            }
        };
        let is_sink = |q: usize| nodes[roots[q] as usize] == Node::Leaf(q as u32);
        let sound = names.len() <= MAX_NAMES
            && (1..=MAX_LOCATIONS).contains(&roots.len())
            && nodes.iter().enumerate().all(ordered)
            && roots.iter().all(|&root| (root as usize) < nodes.len())
            && accepting.is_none_or(|q| q < roots.len() && is_sink(q));
        if !sound {
            refuse!("the stored automaton is damaged");
        }
        let rejecting = (0..roots.len()).find(|&q| is_sink(q) && Some(q) != accepting);
        Ok(Self { names, nodes, roots, accepting, rejecting })
    }

    pub fn locations(&self) -> usize {
        self.roots.len()
    }

    pub fn step(&self, location: usize, letter: Letter) -> usize {
        let mut at = self.roots[location];
        loop {
            match self.nodes[at as usize] {
                Node::Leaf(next) => return next as usize,
                Node::Test { name, absent, present } => {
                    at = if letter >> name & 1 == 1 { present } else { absent };
                }
            }
        }
    }

    /// The locations that the letters of `cube` lead to.
    pub fn successors(&self, location: usize, cube: Cube) -> Vec<u32> {
        match cube.unsure {
            0 => vec![self.step(location, cube.holds) as u32],
            _ => diagram::leaves(&self.nodes, self.roots[location], cube),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(text: &str) -> usize {
        Automaton::from_formula(text, None).unwrap().locations()
    }

    #[test]
    fn sizes_are_minimal() {
        assert_eq!(size("!a U b"), 3);
        assert_eq!(size("F a & F b & F c"), 8);
        assert_eq!(size("G[0,1000] safe"), 1003);
        assert_eq!(size("F G[0,1000] safe"), 1002);
        assert_eq!(size("F a | F(a & X b)"), 2);
    }

    #[test]
    fn a_prefix_is_good_as_soon_as_every_continuation_satisfies() {
        let automaton = Automaton::from_formula("a & (X b | X !b)", None).unwrap();
        assert_eq!(Some(automaton.step(0, 1)), automaton.accepting);
    }

    #[test]
    fn stored_diagrams_with_cycles_are_refused() {
        let nodes = vec![Node::Test { name: 0, absent: 0, present: 0 }];
        assert!(Automaton::from_parts(vec!["a".into()], nodes, vec![0], None).is_err());
    }
}
