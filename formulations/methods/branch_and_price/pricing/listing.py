"""The kernel that lists the trees that begin with one arc, by depth-first search on taking or leaving each link.

A tree is left out only if no feasible plan needs it: it has a dead end, cuts a load off from every source, opens a
link that has no switch, or breaks a limit even with the best types and the generators placed best. It may pass through
the node of another source, which is then out of service.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.methods.branch_and_price.pricing.arrays import NONE, SLACK, Graph, Integers, Trees, Workspace
from hubplan.formulations.methods.branch_and_price.pricing.trees import least_drop, magnitude, scaled
from hubplan.formulations.methods.compiling import entry_point, inlined

CHECKED_EVERY = 4
"""The limits are checked at each multiple of this size, after a check that failed, and when a tree is complete."""
Flags = NDArray[np.bool_]


class Listing(NamedTuple):
    """The state of one search, so that it can be resumed."""

    counts: Integers
    """The number of decisions made, and of positions in the tree."""
    decisions: Integers
    """The arcs that were taken. One that was left is ~arc."""
    decided: Flags
    """By link."""
    in_tree: Flags
    supplies: Flags
    seen: Flags
    """These three are by node. The tree's own source is not in it, as its other circuits may supply any node."""
    queue: Integers
    cap: int
    """The most that the levels of a circuit's generators sum to."""


@entry_point
def list_trees(
    graph: Graph, state: Listing, work: Workspace, source: int, first: int, steps: int, found: Trees
) -> tuple[int, bool]:
    """Go on for so many steps, or until `found` is full. Returns the number of trees in it, and whether that is all."""
    tree, count, (depth, size) = work.tree, 0, (state.counts[0], state.counts[1])
    tree[0].node, tree[0].potential = graph.sources[source].node, graph.sources[source].potential
    work.place[tree[0].node], found.starts[0] = 0, 0
    kept = True
    if size == 1:
        size += 1
        if not _take(graph, state, work, first, size - 1):
            return 0, True
    for _ in range(steps):
        if count == len(found.sources) or found.starts[count] + size > len(found.arcs):
            break
        arc, last = _next_arc(graph, state, work, size), graph.nodes[tree[size - 1].node]
        is_leaf = arc == NONE or graph.arcs[arc].tail != tree[size - 1].node
        goes_on = not is_leaf or last.loaded or last.generator != NONE
        if goes_on and (arc == NONE or not kept or (size % CHECKED_EVERY == 0 and state.decisions[depth - 1] >= 0)):
            goes_on = kept = _within_limits(graph, state, work, size, arc != NONE)
        if goes_on and arc == NONE:
            for position in range(1, size):
                found.arcs[found.starts[count] + position - 1] = tree[position].arc
            found.sources[count], found.starts[count + 1], count = source, found.starts[count] + size - 1, count + 1
        elif goes_on:
            state.decisions[depth], depth, size = arc, depth + 1, size + 1
            if _take(graph, state, work, arc, size - 1):
                continue
        while True:  # Leave the latest arc that was taken and may be left.
            while depth and state.decisions[depth - 1] < 0:
                depth -= 1
                state.decided[~state.decisions[depth] >> 1] = False
            if not depth:
                return count, True
            state.decisions[depth - 1], size = ~state.decisions[depth - 1], size - 1
            state.in_tree[tree[size].node] = False
            if not graph.arcs[tree[size].arc].fixed and not _is_cut_off(graph, state, tree[size].node):
                break
    state.counts[0], state.counts[1] = depth, size
    return count, False


@inlined
def _take(graph: Graph, state: Listing, work: Workspace, number: int, position: int) -> bool:
    """Returns False if that opens a link without a switch."""
    arc, branch = graph.arcs[number], work.tree[position]
    branch.arc, branch.node, branch.parent = number, arc.head, work.place[arc.tail]
    work.place[arc.head], state.decided[number >> 1], state.in_tree[arc.head] = position, True, True
    for other in graph.outgoing[graph.nodes[arc.head].first_arc : graph.nodes[arc.head].end_arc]:
        if graph.arcs[other].fixed and other != number ^ 1 and not _is_open(graph, state, work, other):
            return False
    return True


@inlined
def _is_open(graph: Graph, state: Listing, work: Workspace, arc: int) -> bool:
    head = graph.arcs[arc].head
    return bool(not state.decided[arc >> 1] and not state.in_tree[head] and head != work.tree[0].node)


@inlined
def _next_arc(graph: Graph, state: Listing, work: Workspace, size: int) -> int:
    """From the latest node that has one, so that a tree's arcs are in depth-first order."""
    position = size - 1
    while position:
        node = graph.nodes[work.tree[position].node]
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            if _is_open(graph, state, work, arc):
                return int(arc)
        position = work.tree[position].parent
    return NONE


@inlined
def _is_cut_off(graph: Graph, state: Listing, first: int) -> bool:
    """Whether the nodes outside the tree that this one reaches have a load, but no source and no open arc."""
    state.queue[0], state.seen[first], start, end, loaded, reached = first, True, 0, 1, False, False
    while start < end and not reached:
        node, reached, start = graph.nodes[state.queue[start]], state.supplies[state.queue[start]], start + 1
        loaded |= node.loaded
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            head = graph.arcs[arc].head
            if state.in_tree[head]:
                reached |= not state.decided[arc >> 1]
            elif not state.seen[head]:
                state.seen[head], state.queue[end], end = True, head, end + 1
    for number in state.queue[:end]:
        state.seen[number] = False
    return loaded and not reached


@inlined
def _beyond(graph: Graph, state: Listing, work: Workspace, first: int, end: int) -> tuple[int, int, complex]:
    """Queue the nodes outside the tree that this one reaches.

    Returns the queue's new end, their levels, and their load if no source can supply it.
    """
    state.queue[end], state.seen[first], start, end = first, True, end, end + 1
    levels, load, supplied = 0, 0j, False
    while start < end:
        number, start = state.queue[start], start + 1
        node, load = graph.nodes[number], load + graph.clustered[number, 0]
        levels += node.level
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            head = graph.arcs[arc].head
            supplied |= head == work.tree[0].node
            if not (state.in_tree[head] or state.seen[head] or head == work.tree[0].node):
                state.seen[head], state.queue[end], end = True, head, end + 1
        supplied |= state.supplies[number]
    return end, levels, 0j if supplied else load


@inlined
def _within_limits(graph: Graph, state: Listing, work: Workspace, size: int, growing: bool) -> bool:
    """At the peak, by a dynamic programme from the leaves for the least drop with so many levels downstream.

    A node with an open arc may have all the generators within reach. The first link carries the load that only this
    tree can still supply.
    """
    tree, fall, spare, end = work.tree, work.fall, 0, 0
    for position in range(1, size):
        tree[position].flow, tree[position].undecided = graph.clustered[tree[position].node, 0], 0
    position = size - 1 if growing else 0
    while position:
        node = graph.nodes[tree[position].node]
        for arc in graph.outgoing[node.first_arc : node.end_arc]:
            if _is_open(graph, state, work, arc):
                tree[position].undecided = 1
                if not state.seen[graph.arcs[arc].head]:
                    end, levels, load = _beyond(graph, state, work, graph.arcs[arc].head, end)
                    spare, tree[1].flow = spare + levels, tree[1].flow + load
        position = tree[position].parent
    for number in state.queue[:end]:
        state.seen[number] = False
    for position in range(size):
        branch, node = tree[position], graph.nodes[tree[position].node]
        branch.top = min(node.level + branch.undecided * spare, state.cap) if position else 0
        for level in range(branch.top + 1):
            fall[position, level] = 0.0
        is_leaf = position == size - 1 or tree[position + 1].parent != position
        if is_leaf and node.level and not (node.loaded or branch.undecided):
            fall[position, 0] = math.inf  # It is there for its generator.
    for position in range(size - 1, 0, -1):
        _add_link(graph, work, position)
        _join(work, position, state.cap)
    return bool(tree[0].potential - fall[0, tree[0].top] >= graph.low)


@inlined
def _add_link(graph: Graph, work: Workspace, position: int) -> None:
    branch, arc = work.tree[position], graph.arcs[work.tree[position].arc]
    load, current = magnitude(branch.flow), 0.0
    for level in range(branch.top + 1):
        generation, least = level * graph.level_mva, math.inf
        net = max(load - generation, 0.0)
        current = net * net * (1 / graph.high)
        for number in range(arc.first, arc.end):
            if net <= graph.options[number].rating * (1 + SLACK):
                least = min(least, least_drop(graph.options[number], branch.flow, generation, net, current))
        work.fall[position, level] += least
    work.tree[branch.parent].flow += branch.flow + scaled(arc.z, current)


@inlined
def _join(work: Workspace, child: int, cap: int) -> None:
    fall, parent = work.fall, work.tree[child].parent
    own, other = work.tree[parent].top, work.tree[child].top
    work.tree[parent].top = min(own + other, cap)
    for level in range(work.tree[parent].top, -1, -1):
        least = math.inf
        for share in range(max(level - own, 0), min(other, level) + 1):
            least = min(least, max(fall[parent, level - share], fall[child, share]))
        fall[parent, level] = least
