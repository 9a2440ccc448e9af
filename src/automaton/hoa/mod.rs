//! The Hanoi Omega-Automata format.
//!
//! A Büchi or co-Büchi automaton is read as a co-safe property if each of its accepting runs ends
//! among *certain* states, from which every word is accepted along every run. The good prefixes
//! then come from the subset construction.

mod parser;
mod tokens;

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::Automaton;
use super::diagram::{Diagrams, Merge, Ref, Work};
use super::minimise::{Explorer, SATISFIED, VIOLATED, minimal};
use crate::support::error::{Result, refuse};
use crate::support::graph;
use parser::{Edge, Omega};

impl Automaton {
    /// The automaton as a complete deterministic Büchi automaton.
    pub fn to_hoa(&self) -> Result<String> {
        let mut text = format!("HOA: v1\nStates: {}\nStart: 0\nAP: {}", self.locations(), self.names.len());
        for name in &self.names {
            let _ = write!(text, " \"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
        }
        text += "\nacc-name: Buchi\nAcceptance: 1 Inf(0)\n";
        text += "properties: trans-labels explicit-labels state-acc complete deterministic\n--BODY--\n";
        let numbers: Vec<_> = (0..self.names.len()).map(|i| i.to_string()).collect();
        for edges in self.edges(&numbers)?.chunk_by(|a, b| a.0 == b.0) {
            let mark = if Some(edges[0].0) == self.accepting { " {0}" } else { "" };
            let _ = writeln!(text, "State: {}{mark}", edges[0].0);
            for (_, target, guard) in edges {
                let _ = writeln!(text, "[{}] {target}", if guard.is_empty() { "t" } else { guard });
            }
        }
        Ok(text + "--END--\n")
    }
}

/// The states on a cycle that takes a marked edge (if `marked`), or that takes none.
fn on_cycle(states: usize, edges: &[Edge], marked: bool) -> Vec<bool> {
    let usable = || edges.iter().filter(|edge| marked || !edge.marked);
    let component = graph::component_numbers(states, usable().map(|edge| (edge.source, edge.target)));
    let mut found = vec![false; states];
    for edge in usable().filter(|edge| edge.marked == marked) {
        found[edge.source] |= component[edge.source] == component[edge.target];
    }
    found
}

/// The states from which no run blocks or rejects.
fn certain(omega: &mut Omega) -> Result<Vec<bool>> {
    let mut covered = vec![omega.diagrams.leaf(0); omega.states];
    for edge in &omega.edges {
        let so_far = covered[edge.source];
        covered[edge.source] = omega.diagrams.combine(so_far, edge.guard, &mut |a, b| a | b)?;
    }
    let (complete, rejects) = (omega.diagrams.leaf(1), on_cycle(omega.states, &omega.edges, !omega.buchi));
    let failing = (0..omega.states).filter(|&s| rejects[s] || covered[s] != complete);
    let edges = omega.edges.iter().map(|edge| (edge.source, edge.target));
    Ok(graph::reaching(omega.states, edges, failing).into_iter().map(|may_fail| !may_fail).collect())
}

/// Sets of states, numbered. The empty set is [`VIOLATED`]; any with a certain state [`SATISFIED`].
struct Subsets {
    list: Vec<Vec<usize>>,
    known: FxHashMap<Vec<usize>, u32>,
    certain: Vec<bool>,
}

impl Subsets {
    fn intern(&mut self, mut states: Vec<usize>) -> u32 {
        states.sort_unstable();
        states.dedup();
        match states.iter().any(|&state| self.certain[state]) {
            true => SATISFIED,
            false if states.is_empty() => VIOLATED,
            false => *self.known.entry(states).or_insert_with_key(|states| {
                self.list.push(states.clone());
                self.list.len() as u32 - 1
            }),
        }
    }
}

impl Merge for Subsets {
    fn merge(&mut self, a: u32, b: u32, work: &mut Work) -> Result<u32> {
        let union = [&self.list[a as usize][..], &self.list[b as usize]].concat();
        work.spend(4 * union.len() as u64)?;
        Ok(if a == SATISFIED || b == SATISFIED { SATISFIED } else { self.intern(union) })
    }
}

struct Determiniser {
    diagrams: Diagrams,
    subsets: Subsets,
    /// From letters to the set of successors, for each single state.
    moves: Vec<Ref>,
}

impl Explorer for Determiniser {
    fn diagrams(&mut self) -> &mut Diagrams {
        &mut self.diagrams
    }

    fn transitions(&mut self, state: u32) -> Result<Ref> {
        let mut union = self.diagrams.leaf(if state == SATISFIED { SATISFIED } else { VIOLATED });
        for member in self.subsets.list[state as usize].clone() {
            union = self.diagrams.combine(union, self.moves[member], &mut self.subsets)?;
        }
        Ok(union)
    }
}

pub fn read(text: &str) -> Result<Automaton> {
    let mut omega = parser::parse(text)?;
    let certain = certain(&mut omega)?;
    let Omega { names, states, starts, edges, buchi, mut diagrams } = omega;
    let accepts = on_cycle(states, &edges, buchi);
    let mut subsets = Subsets { list: vec![vec![]; 2], known: FxHashMap::default(), certain };
    let mut moves = vec![diagrams.leaf(VIOLATED); states];
    for edge in edges {
        let target = diagrams.leaf(subsets.intern(vec![edge.target]));
        let taken = diagrams.combine(edge.guard, target, &mut |guard, target| guard * target)?;
        moves[edge.source] = diagrams.combine(moves[edge.source], taken, &mut subsets)?;
    }
    if let Some(state) = (0..states).find(|&s| accepts[s] && !subsets.certain[s]) {
        refuse!(
            "the HOA automaton is not co-safe: state {state} is on an accepting cycle, yet a word \
             can still be rejected from it. Every accepting state must lead only to accepting sinks"
        );
    }
    let initial = subsets.intern(starts);
    minimal(names, &mut Determiniser { diagrams, subsets, moves }, initial)
}
