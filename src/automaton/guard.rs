//! The edges of an automaton, with their guards written as Boolean expressions.

use rustc_hash::FxHashMap;

use super::Automaton;
use super::diagram::{Cube, Diagrams, Node, Ref};
use crate::support::error::Result;

/// Writes 0/1 diagrams as text.
struct Writer<'a> {
    diagrams: Diagrams,
    names: &'a [String],
}

impl Writer<'_> {
    fn implies(&mut self, a: Ref, b: Ref) -> Result<bool> {
        Ok(self.diagrams.combine(a, b, &mut |a, b| a | b)? == b)
    }

    /// The alternatives whose disjunction is the diagram `at`. An empty text is true.
    fn alternatives(&mut self, at: Ref) -> Result<Vec<String>> {
        let (name, absent, present) = match self.diagrams.nodes[at as usize] {
            Node::Leaf(value) => return Ok(vec![String::new(); value as usize]),
            Node::Test { name, absent, present } => (&self.names[name as usize], absent, present),
        };
        let mut all = vec![];
        for (sign, this, other) in [("", present, absent), ("!", absent, present)] {
            let rest = self.alternatives(this)?;
            self.diagrams.work.spend(rest.iter().map(|text| 10 + text.len() as u64).sum())?;
            match &rest[..] {
                // What suffices on both branches needs no mention of the name.
                _ if self.implies(this, other)? => all.extend(rest),
                [only] if only.is_empty() => all.push(format!("{sign}{name}")),
                [only] => all.push(format!("{sign}{name} & {only}")),
                _ => all.push(format!("{sign}{name} & ({})", rest.join(" | "))),
            }
        }
        Ok(all)
    }
}

impl Automaton {
    /// Every edge as `(source, target, guard)`, with name `i` written as `names[i]`.
    /// The guard of an unconditional edge is empty.
    pub fn edges(&self, names: &[String]) -> Result<Vec<(usize, usize, String)>> {
        let mut writer = Writer { diagrams: Diagrams::default(), names };
        let mut edges = vec![];
        for (source, &root) in self.roots.iter().enumerate() {
            for target in self.successors(source, Cube::ALL) {
                let (leads, mut done) = (|to| u32::from(to == target), FxHashMap::default());
                let guard = writer.diagrams.import(&self.nodes, root, &leads, &mut done)?;
                edges.push((source, target as usize, writer.alternatives(guard)?.join(" | ")));
            }
        }
        Ok(edges)
    }
}
