//! The Hanoi Omega-Automata format.
//!
//! An automaton is read if its language is co-safe, with any acceptance condition. Usually each accepting
//! run ends among *certain* states, from which every word is accepted along every run, and the good prefixes
//! come from the subset construction. Otherwise [`profiles`] finds the subsets that accept every word.

mod acceptance;
mod parser;
mod profiles;
mod tokens;

use std::fmt::Write;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Automaton;
use super::diagram::{Diagrams, Merge, Ref, Work};
use super::minimise::{Explorer, SATISFIED, VIOLATED, minimal};
use crate::support::error::{Error, Result};
use crate::support::graph;
use acceptance::{Arc, Condition};
use parser::Omega;
use profiles::Profile;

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

impl Omega {
    fn arcs(&self) -> impl Iterator<Item = Arc> {
        self.edges.iter().map(|edge| (edge.source, edge.target, edge.marks))
    }

    /// Drops the edges that no run takes.
    fn trim(&mut self) {
        let reached =
            graph::reaching(self.states, self.arcs().map(|arc| (arc.1, arc.0)), self.starts.clone());
        self.edges.retain(|edge| reached[edge.source]);
    }

    /// A profile for each class of letters that the guards tell apart.
    fn letters(&mut self) -> Result<Vec<Profile>> {
        let (none, mut classes) = (self.diagrams.leaf(0), vec![self.diagrams.leaf(1)]);
        let mut guards = Vec::from_iter(self.edges.iter().map(|edge| edge.guard));
        guards.sort_unstable();
        guards.dedup();
        for guard in guards {
            let halves = classes.iter().flat_map(|&class| [0, 1].map(|side| (class, side)));
            let halves = halves.map(|(class, side)| {
                self.diagrams.combine(class, guard, &mut |a, b| a & u32::from(b == side))
            });
            classes = halves.filter(|half| *half != Ok(none)).collect::<Result<_>>()?;
        }
        let mut letters = Vec::new();
        for class in classes {
            let mut profile = Profile::new();
            for edge in &self.edges {
                if self.diagrams.combine(class, edge.guard, &mut |a, b| a & b)? != none {
                    profile.push((edge.source, edge.target, edge.marks));
                }
            }
            profile.sort_unstable();
            profile.dedup();
            letters.push(profile);
        }
        Ok(letters)
    }
}

fn not_co_safe() -> Error {
    Error::Invalid("the HOA automaton is not co-safe: it accepts a word that no finite prefix confirms. Give each G in its formula a time bound".into())
}

/// The sets of states that a prefix leads to and that accept every word, if the language is co-safe.
fn universal(omega: &mut Omega, condition: &Condition, certain: &[bool]) -> Result<FxHashSet<Vec<usize>>> {
    let letters = omega.letters()?;
    let work = &mut omega.diagrams.work;
    let (mut sets, mut numbers, mut moves) = (vec![omega.starts.clone()], FxHashMap::default(), Vec::new());
    numbers.insert(omega.starts.clone(), 0);
    for at in 0.. {
        let Some(set) = sets.get(at).cloned() else { break };
        for letter in letters.iter().filter(|_| !set.iter().any(|&state| certain[state])) {
            work.spend(50 + 20 * set.len() as u64)?;
            let next = *numbers
                .entry(profiles::after(&set, letter))
                .or_insert_with_key(|next| (sets.len(), sets.push(next.clone())).0);
            moves.push((at, next));
        }
    }
    // With one run for each word, the certain states are all that accept every word.
    if omega.starts.len() < 2 && letters.iter().all(|letter| letter.is_sorted_by(|a, b| a.0 < b.0)) {
        return Err(not_co_safe());
    }
    let verdicts = profiles::verdicts(&letters, &sets, condition, work)?;
    let may_fail = graph::reaching(sets.len(), moves, (0..sets.len()).filter(|&at| verdicts[at][0]));
    if (0..sets.len()).any(|at| may_fail[at] && verdicts[at][1]) {
        return Err(not_co_safe());
    }
    Ok(sets.into_iter().zip(may_fail).filter(|(_, may_fail)| !may_fail).map(|(set, _)| set).collect())
}

/// The states from which no run blocks or rejects.
fn certain(omega: &mut Omega, condition: &Condition) -> Result<Vec<bool>> {
    let mut covered = vec![omega.diagrams.leaf(0); omega.states];
    for edge in &omega.edges {
        let so_far = covered[edge.source];
        covered[edge.source] = omega.diagrams.combine(so_far, edge.guard, &mut |a, b| a | b)?;
    }
    let (complete, arcs) = (omega.diagrams.leaf(1), omega.arcs().collect());
    let rejecting = condition.cycles(false, arcs, &mut omega.diagrams.work)?;
    let failing = (0..omega.states).filter(|&s| covered[s] != complete).chain(rejecting);
    let edges = omega.edges.iter().map(|edge| (edge.source, edge.target));
    Ok(graph::reaching(omega.states, edges, failing).into_iter().map(|may_fail| !may_fail).collect())
}

/// Sets of states, numbered. The empty set is [`VIOLATED`]; any that accepts every word [`SATISFIED`].
struct Subsets {
    list: Vec<Vec<usize>>,
    known: FxHashMap<Vec<usize>, u32>,
    certain: Vec<bool>,
    /// Those that accept every word although they hold no certain state.
    universal: FxHashSet<Vec<usize>>,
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
        if state == SATISFIED || self.subsets.universal.contains(&self.subsets.list[state as usize]) {
            return Ok(self.diagrams.leaf(SATISFIED));
        }
        let mut union = self.diagrams.leaf(VIOLATED);
        for member in self.subsets.list[state as usize].clone() {
            union = self.diagrams.combine(union, self.moves[member], &mut self.subsets)?;
        }
        Ok(union)
    }
}

pub fn read(text: &str) -> Result<Automaton> {
    let mut omega = parser::parse(text)?;
    omega.starts.sort_unstable();
    omega.starts.dedup();
    omega.trim();
    let condition = omega.condition.take().expect("the parser requires one");
    let certain = certain(&mut omega, &condition)?;
    let uncertain = omega.arcs().filter(|arc| !certain[arc.0]).collect();
    let universal = match condition.cycles(true, uncertain, &mut omega.diagrams.work)?.is_empty() {
        true => FxHashSet::default(),
        false => universal(&mut omega, &condition, &certain)?,
    };
    let Omega { names, states, starts, edges, mut diagrams, .. } = omega;
    let mut subsets = Subsets { list: vec![vec![]; 2], known: FxHashMap::default(), certain, universal };
    let mut moves = vec![diagrams.leaf(VIOLATED); states];
    for edge in edges {
        let target = diagrams.leaf(subsets.intern(vec![edge.target]));
        let taken = diagrams.combine(edge.guard, target, &mut |guard, target| guard * target)?;
        moves[edge.source] = diagrams.combine(moves[edge.source], taken, &mut subsets)?;
    }
    let initial = subsets.intern(starts);
    minimal(names, &mut Determiniser { diagrams, subsets, moves }, initial)
}
