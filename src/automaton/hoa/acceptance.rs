//! Acceptance conditions: Boolean combinations of `Inf` and `Fin`, and the cycles that satisfy them.

use crate::automaton::diagram::Work;
use crate::support::error::Result;
use crate::support::graph;

/// The acceptance sets that an edge or a cycle is in, one bit each.
pub type Marks = u64;

#[derive(Debug, Clone)]
pub enum Condition {
    /// Whether a cycle has an edge with this mark, or has none.
    Has(Marks, bool),
    /// All of these, or else any.
    Junction(bool, Vec<Condition>),
}

/// A source, a target and their marks.
pub type Arc = (usize, usize, Marks);

impl Condition {
    /// Whether it can be `wanted` for a cycle that has all marks of `least`, and none beyond `most`.
    pub fn can_be(&self, wanted: bool, least: Marks, most: Marks) -> bool {
        match self {
            Condition::Has(mark, has) => {
                if *has == wanted {
                    most & mark != 0
                } else {
                    least & mark == 0
                }
            }
            Condition::Junction(all, parts) if *all == wanted => {
                parts.iter().all(|part| part.can_be(wanted, least, most))
            }
            Condition::Junction(_, parts) => parts.iter().any(|part| part.can_be(wanted, least, most)),
        }
    }

    /// The marks that can keep it from being `wanted`.
    fn harmful(&self, wanted: bool) -> Marks {
        match self {
            Condition::Has(mark, has) => {
                if *has == wanted {
                    0
                } else {
                    *mark
                }
            }
            Condition::Junction(_, parts) => parts.iter().fold(0, |all, part| all | part.harmful(wanted)),
        }
    }

    fn size(&self) -> u64 {
        match self {
            Condition::Has(..) => 1,
            Condition::Junction(_, parts) => 1 + parts.iter().map(Self::size).sum::<u64>(),
        }
    }

    /// A state in each strongly connected part that has a cycle for which the condition is `wanted`.
    ///
    /// The cycle through all edges of a part is tried first, and then the part without each harmful mark.
    pub fn cycles(&self, wanted: bool, arcs: Vec<Arc>, work: &mut Work) -> Result<Vec<usize>> {
        let (mut found, mut open, size) = (Vec::new(), vec![(arcs, self.harmful(wanted))], self.size());
        while let Some((arcs, harmful)) = open.pop() {
            work.spend(50 + 30 * arcs.len() as u64)?;
            let mut states = Vec::from_iter(arcs.iter().flat_map(|arc| [arc.0, arc.1]));
            states.sort_unstable();
            states.dedup();
            let number = |state: usize| states.partition_point(|&other| other < state);
            let part =
                graph::component_numbers(states.len(), arcs.iter().map(|arc| (number(arc.0), number(arc.1))));
            let mut inner =
                Vec::from_iter(arcs.into_iter().filter(|arc| part[number(arc.0)] == part[number(arc.1)]));
            inner.sort_by_key(|arc| part[number(arc.0)]);
            for arcs in inner.chunk_by(|a, b| part[number(a.0)] == part[number(b.0)]) {
                work.spend(size)?;
                let marks = arcs.iter().fold(0, |all, arc| all | arc.2);
                if self.can_be(wanted, marks, marks) {
                    found.push(arcs[0].0);
                } else if self.can_be(wanted, 0, marks) {
                    for mark in
                        (0..Marks::BITS).map(|bit| 1 << bit).filter(|mark| marks & harmful & mark != 0)
                    {
                        let later = harmful & !(mark | (mark - 1));
                        open.push((arcs.iter().copied().filter(|arc| arc.2 & mark == 0).collect(), later));
                    }
                }
            }
        }
        Ok(found)
    }
}
