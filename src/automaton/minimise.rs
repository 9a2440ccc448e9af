//! From a lazily given deterministic automaton to the minimal one of its good prefixes.
//!
//! A prefix is good when every continuation reaches [`SATISFIED`]. The states are then merged by
//! partition refinement that revisits only the states whose successors changed block.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::diagram::{Cube, Diagrams, Node, Ref, leaves};
use super::{Automaton, MAX_LOCATIONS};
use crate::support::error::{Result, refuse};

pub const VIOLATED: u32 = 0;
pub const SATISFIED: u32 = 1;

/// A deterministic automaton whose states are numbers and are found on demand.
pub trait Explorer {
    fn diagrams(&mut self) -> &mut Diagrams;
    /// The diagram from letters to the successors of `state`.
    fn transitions(&mut self, state: u32) -> Result<Ref>;
}

/// The reachable states, numbered in the order found.
#[derive(Default)]
struct Graph {
    number: FxHashMap<u32, usize>,
    roots: Vec<Ref>,
    predecessors: Vec<Vec<usize>>,
    successor_counts: Vec<usize>,
}

impl Graph {
    fn explore(explorer: &mut impl Explorer, initial: u32) -> Result<Self> {
        let mut graph = Graph { predecessors: vec![vec![]], ..Default::default() };
        let mut states = vec![initial];
        graph.number.insert(initial, 0);
        while let Some(&state) = states.get(graph.roots.len()) {
            let root = explorer.transitions(state)?;
            let successors = leaves(&explorer.diagrams().nodes, root, Cube::ALL);
            explorer.diagrams().work.spend(10 * successors.len() as u64)?;
            for &next in &successors {
                let next = *graph.number.entry(next).or_insert_with(|| {
                    states.push(next);
                    graph.predecessors.push(vec![]);
                    states.len() - 1
                });
                graph.predecessors[next].push(graph.roots.len());
            }
            if states.len() > MAX_LOCATIONS {
                refuse!(
                    "the automaton is too large: it passes the limit of {MAX_LOCATIONS} locations. \
                     Shorten the time bounds, above all those inside another temporal operator"
                );
            }
            graph.roots.push(root);
            graph.successor_counts.push(successors.len());
        }
        Ok(graph)
    }

    /// The states from which every path reaches [`SATISFIED`].
    fn good(&self) -> Vec<bool> {
        let mut good = vec![false; self.roots.len()];
        let mut waiting = self.successor_counts.clone();
        let mut open: Vec<usize> = self.number.get(&SATISFIED).copied().into_iter().collect();
        while let Some(state) = open.pop() {
            good[state] = true;
            for &earlier in &self.predecessors[state] {
                waiting[earlier] -= 1;
                if waiting[earlier] == 0 && !good[earlier] {
                    open.push(earlier);
                }
            }
        }
        good
    }

    /// The block of each state in the coarsest partition that transitions and `good` respect.
    fn blocks(&self, nodes: &[Node], good: &[bool]) -> Result<Vec<u32>> {
        let mut block: Vec<u32> = good.iter().map(|&good| u32::from(good)).collect();
        let goods = good.iter().filter(|&&good| good).count();
        let mut sizes = vec![good.len() - goods, goods];
        let mut signatures = Diagrams::default();
        let mut stale: Vec<usize> = (0..good.len()).collect();
        while !stale.is_empty() {
            let mut groups: BTreeMap<u32, BTreeMap<Ref, Vec<usize>>> = BTreeMap::new();
            let (rename, mut done) = (|state| block[self.number[&state]], FxHashMap::default());
            for state in stale.drain(..) {
                let signature = signatures.import(nodes, self.roots[state], &rename, &mut done)?;
                groups.entry(block[state]).or_default().entry(signature).or_default().push(state);
            }
            for (old, groups) in groups {
                // A stale state differs from every fresh one, which therefore keep the number.
                let mut groups: Vec<_> = groups.into_values().collect();
                if groups.iter().map(Vec::len).sum::<usize>() == sizes[old as usize] {
                    groups.sort_by_key(Vec::len);
                    groups.pop();
                }
                for group in groups {
                    for &state in &group {
                        block[state] = sizes.len() as u32;
                        stale.extend(&self.predecessors[state]);
                    }
                    sizes[old as usize] -= group.len();
                    sizes.push(group.len());
                }
            }
            stale.sort_unstable();
            stale.dedup();
        }
        Ok(block)
    }
}

pub fn minimal(names: Vec<String>, explorer: &mut impl Explorer, initial: u32) -> Result<Automaton> {
    let graph = Graph::explore(explorer, initial)?;
    let nodes = &explorer.diagrams().nodes;
    let good = graph.good();
    let block = graph.blocks(nodes, &good)?;

    let (mut location, mut representatives) = (FxHashMap::default(), vec![]);
    for (state, &block) in block.iter().enumerate() {
        location.entry(block).or_insert_with(|| {
            representatives.push(state);
            representatives.len() as u32 - 1
        });
    }
    let rename = |state| location[&block[graph.number[&state]]];
    let (mut merged, mut done) = (Diagrams::default(), FxHashMap::default());
    let roots = representatives.iter().map(|&s| merged.import(nodes, graph.roots[s], &rename, &mut done));
    let roots = roots.collect::<Result<_>>()?;
    let accepting = representatives.iter().position(|&state| good[state]);
    Automaton::from_parts(names, merged.nodes, roots, accepting)
}
