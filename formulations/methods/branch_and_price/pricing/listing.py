"""The kernel that lists the trees that begin with one arc, by depth-first search on taking or leaving each link.

A tree is left out only if no feasible plan needs it: it has a dead end, cuts a load off from every source, opens a
link that has no switch, or breaks a limit even with the best types and the most generation. It may pass through
the node of another source, which is then out of service.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.branch_and_price.pricing.arrays import NONE, SLACK, Graph, Integers, Trees, Workspace
from hubplan.formulations.methods.branch_and_price.pricing.trees import dot, integer, magnitude
from hubplan.formulations.methods.compiling import entry_point, inlined, kernel

FREE, IN_TREE, FED_ELSEWHERE, WITHIN_REACH = range(4)
CHECKED_EVERY = 4


class Listing(NamedTuple):
    """The state of one search, so that it can be resumed."""

    counts: Integers
    """The number of decisions made, and of positions in the tree."""
    decisions: Integers
    """The arcs that were taken. One that was left is ~arc."""
    decided: NDArray[np.bool_]
    """By link."""
    marks: Integers
    queue: Integers
    supplies: NDArray[np.bool_]
    """By node, whether it has a source."""


@entry_point
def list_trees(
    graph: Graph, state: Listing, work: Workspace, source: int, first: int, steps: int, found: Trees
) -> tuple[int, bool]:
    """Go on for so many steps, or until `found` is full. Returns the number of trees in it, and whether that is all."""
    tree, count, (depth, size) = work.tree, 0, (state.counts[0], state.counts[1])
    tree[0].node, tree[0].potential = graph.sources[source].node, graph.sources[source].potential
    work.place[tree[0].node], found.starts[0] = 0, 0
    if size == 1:
        _take(graph, state, work, first, size)
        size += 1
    for _ in range(steps):
        if count == len(found.sources) or found.starts[count] + size > len(found.arcs):
            break
        arc = _next_arc(graph, state, work, size)
        # Taking an arc can only break a limit, so a path is checked now and then as it grows.
        unchecked = arc != NONE and depth > 0 and state.decisions[depth - 1] >= 0 and size % CHECKED_EVERY > 0
        if not unchecked:
            if not _may_be_completed(graph, state, work, size):
                arc = NONE
            elif arc == NONE:
                for position in range(1, size):
                    found.arcs[found.starts[count] + position - 1] = tree[position].arc
                found.sources[count], found.starts[count + 1], count = source, found.starts[count] + size - 1, count + 1
        if arc != NONE:
            _take(graph, state, work, arc, size)
            state.decisions[depth], depth, size = arc, depth + 1, size + 1
            continue
        while depth and state.decisions[depth - 1] < 0:
            depth -= 1
            state.decided[~state.decisions[depth] >> 1] = False
        if not depth:
            return count, True
        state.decisions[depth - 1], size = ~state.decisions[depth - 1], size - 1
        state.marks[tree[size].node] = FREE
    state.counts[0], state.counts[1] = depth, size
    return count, False


@inlined
def _take(graph: Graph, state: Listing, work: Workspace, number: int, position: int) -> None:
    arc, branch = graph.arcs[number], work.tree[position]
    branch.arc, branch.node, branch.parent = number, arc.head, work.place[arc.tail]
    work.place[arc.head], state.decided[number >> 1], state.marks[arc.head] = position, True, IN_TREE


@inlined
def _is_open(graph: Graph, state: Listing, work: Workspace, arc: int) -> bool:
    head = graph.arcs[arc].head
    return bool(not state.decided[arc >> 1] and state.marks[head] != IN_TREE and head != work.tree[0].node)


@inlined
def _has_link(state: Listing, work: Workspace, position: int, arc: int, head: int) -> bool:
    """Whether an arc that leaves a position is in the tree, in either direction."""
    feeds = state.marks[head] == IN_TREE and work.tree[work.place[head]].arc == arc
    return bool(feeds or work.tree[position].arc == arc ^ 1)


@kernel
def _next_arc(graph: Graph, state: Listing, work: Workspace, size: int) -> int:
    """From the latest node that has one, so that a tree's arcs are in depth-first order."""
    for position in range(size - 1, 0, -1):
        node = graph.nodes[work.tree[position].node]
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            if _is_open(graph, state, work, arc):
                return int(arc)
    return NONE


@inlined
def _flood(graph: Graph, state: Listing, end: int, mark: int, but: int) -> int:
    """Mark all nodes outside the tree that those in the queue reach, but for one. Returns the queue's new end."""
    start = 0
    while start < end:
        node, start = graph.nodes[state.queue[start]], start + 1
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            head = graph.arcs[arc].head
            if state.marks[head] != mark and state.marks[head] != IN_TREE and head != but:
                state.marks[head], state.queue[end], end = mark, head, end + 1
    return end


@kernel
def _may_be_completed(graph: Graph, state: Listing, work: Workspace, size: int) -> bool:
    tree, marks, sources = work.tree, state.marks, 0
    for node in range(len(marks)):
        if marks[node] != IN_TREE:
            marks[node] = FED_ELSEWHERE if state.supplies[node] else FREE
            state.queue[sources], sources = node, sources + state.supplies[node]
    _flood(graph, state, sources, integer(FED_ELSEWHERE), tree[0].node)
    stranded = 0j  # What only this tree can still supply.
    for node in range(len(marks)):
        if marks[node] == FREE:
            stranded += graph.clustered[node, 0]
    reach = 0
    for position in range(1, size):
        branch, node = tree[position], graph.nodes[tree[position].node]
        branch.flow, branch.undecided, branch.top = graph.clustered[branch.node, 0], node.level, 0
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            head = graph.arcs[arc].head
            if _is_open(graph, state, work, arc):
                branch.top = 1  # The subtree may still grow.
                if marks[head] != WITHIN_REACH:
                    marks[head], state.queue[reach], reach = WITHIN_REACH, head, reach + 1
            elif graph.arcs[arc].fixed and not _has_link(state, work, position, arc, head):
                return False
        is_leaf = position == size - 1 or tree[position + 1].parent != position
        if is_leaf and not (branch.top or node.loaded or node.generator != NONE):
            return False
    spare = 0
    for node in state.queue[: _flood(graph, state, reach, integer(WITHIN_REACH), tree[0].node)]:
        spare += graph.nodes[node].level
    for node in range(len(marks)):
        if marks[node] == FREE and graph.nodes[node].loaded:
            return False
    tree[1].flow += stranded
    return _within_limits(graph, work, size, spare)


@inlined
def _within_limits(graph: Graph, work: Workspace, size: int, spare: int) -> bool:
    """At the peak, without losses. A subtree that may grow has the `spare` generators too."""
    tree = work.tree
    for position in range(size):
        tree[position].used = 0.0  # The drop below it.
    for position in range(size - 1, 0, -1):
        branch, parent, arc = tree[position], tree[tree[position].parent], graph.arcs[tree[position].arc]
        generation = graph.level_mva * (branch.undecided + branch.top * spare)
        net, drop = max(magnitude(branch.flow) - generation, 0.0), np.inf
        if net <= arc.rating * (1 + SLACK):  # Each type has its own impedance, but none is outside these two.
            drop = 2 * (dot(arc.z, branch.flow) - arc.most_impedance * generation)
            drop += (dot(arc.z, arc.z) / graph.high + arc.quadratic) * net * net
        parent.used = max(parent.used, branch.used + drop)
        parent.flow, parent.undecided = parent.flow + branch.flow, parent.undecided + branch.undecided
        parent.top |= branch.top
    return bool(tree[0].potential - tree[0].used >= graph.low)
