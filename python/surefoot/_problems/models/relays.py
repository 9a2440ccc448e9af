"""Writes a branch as ``g(z, v)`` with ``z = f(x, u, d)``, if each state's draws meet one other number."""

from __future__ import annotations

from surefoot._problems.graph import Folder, Graph

#: The most nodes that are tried as an entry of ``z``.
_TRIED = 30


def _entry(
    graph: Graph, output: int, first: int
) -> tuple[dict[int, float], dict[int, float], int | None] | None:
    """An entry of ``z`` as a weighted sum of nodes, and the output as one.

    In the latter, ``z`` takes the place of the node that is returned last. If that is None, it is added.
    """
    uses, others = graph.uses(), (1 << first) - 1
    terms = graph.terms(output) if uses[output] >> first else {output: 1.0}
    drawn = {at: weight for at, weight in terms.items() if uses[at] >> first}
    if not any(uses[at] & others for at in drawn):
        return {at: weight for at, weight in terms.items() if at not in drawn}, drawn, None
    for at in [at for at in range(output, -1, -1) if uses[at] == uses[output] & others][:_TRIED]:
        if not graph.uses([at])[output] & others:
            return {at: 1.0}, {output: 1.0}, at
    return None


def _relayed(graph: Graph, first: int) -> tuple[Graph, Graph] | None:
    before, after, n = Folder(), Folder(), len(graph.outputs)
    everything, draws = graph._replace(outputs=tuple(range(len(graph.nodes)))), graph.variables - first
    nodes = before.insert(everything, before.variables(first) + [before.constant(0)] * draws)
    variables, middles, outputs = after.variables(n + draws), [], []
    for axis, output in enumerate(graph.outputs):
        if (entry := _entry(graph, output, first)) is None:
            return None
        middle, outer, cut = entry
        middles.append(before.combination(0, middle.values(), [nodes[at] for at in middle]))
        # A further variable stands for the entry of `z`.
        own = [("variable", graph.variables) if at == cut else node for at, node in enumerate(graph.nodes)]
        given = [after.constant(0)] * first + variables[n:] + [variables[axis]]
        parts = after.insert(Graph(tuple(own), tuple(outer), 0).pruned(), given)
        outputs.append(after.combination(0, [cut is None, *outer.values()], [variables[axis], *parts]))
    return before.finish(middles, first - n).pruned(), after.finish(outputs, draws).pruned()


def relayed(graphs: tuple[Graph, ...], first: int) -> tuple[tuple[Graph, ...], Graph | None]:
    """``f`` for each time and ``g``, or the graphs and None. The variables from ``first`` on are draws."""
    pairs = [_relayed(graph, first) for graph in graphs if graph.variables > first]
    if not pairs or any(pair is None or pairs[0] is None or pair[1] != pairs[0][1] for pair in pairs):
        return graphs, None
    return tuple(pair[0] for pair in pairs if pair), pairs[0] and pairs[0][1]
