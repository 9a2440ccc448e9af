//! Searches in directed graphs whose nodes are the numbers `0..nodes`.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

/// The strongly connected components, each after those it leads to.
pub fn components(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<(), (), usize>::default();
    for _ in 0..nodes {
        graph.add_node(());
    }
    graph.extend_with_edges(edges);
    kosaraju_scc(&graph)
        .into_iter()
        .map(|members| members.into_iter().map(NodeIndex::index).collect())
        .collect()
}

/// For each node, the number of its strongly connected component.
pub fn component_numbers(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut numbers = vec![0; nodes];
    for (number, members) in components(nodes, edges).into_iter().enumerate() {
        members.into_iter().for_each(|member| numbers[member] = number);
    }
    numbers
}

/// For each node, whether a path leads from it to one of `goals`.
pub fn reaching(
    nodes: usize,
    edges: impl IntoIterator<Item = (usize, usize)>,
    goals: impl IntoIterator<Item = usize>,
) -> Vec<bool> {
    let mut sources = vec![Vec::new(); nodes];
    edges.into_iter().for_each(|(source, target)| sources[target].push(source));
    let (mut reached, mut open) = (vec![false; nodes], Vec::from_iter(goals));
    while let Some(node) = open.pop() {
        if !std::mem::replace(&mut reached[node], true) {
            open.extend(&sources[node]);
        }
    }
    reached
}
