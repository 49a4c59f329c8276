"""Kernels that note what a move touches, so that only that is priced, and then kept or undone."""

from hubplan.formulations.methods.search.arrays import NONE, Graph, Journal, State, Workspace
from hubplan.formulations.methods.search.compiling import inlined, kernel
from hubplan.formulations.methods.search.lookups import downstream_through


@inlined
def save_feed(state: State, journal: Journal, stage: int, node: int) -> None:
    if not journal.feed_saved[stage, node]:
        tally = journal.tally[0]
        journal.feed_saved[stage, node] = True
        journal.feeds[stage, node] = state.feeds[stage, node]
        journal.feed_places[tally.feeds, 0], journal.feed_places[tally.feeds, 1] = stage, node
        tally.feeds += 1


@inlined
def save_investment(state: State, journal: Journal, site: int) -> None:
    if not journal.site_saved[site]:
        tally = journal.tally[0]
        journal.site_saved[site] = True
        journal.investments[site] = state.investments[site]
        journal.sites[tally.investments] = site
        tally.investments += 1


@inlined
def save_controls(state: State, journal: Journal, stage: int, unit: int) -> None:
    journal.tally[0].was_running = state.running[stage, unit]
    for cluster in range(len(journal.controls)):
        journal.controls[cluster] = state.controls[stage, unit, cluster]


@inlined
def restore_controls(state: State, journal: Journal, stage: int, unit: int) -> None:
    state.running[stage, unit] = journal.tally[0].was_running
    for cluster in range(len(journal.controls)):
        state.controls[stage, unit, cluster] = journal.controls[cluster]


@kernel
def touch(graph: Graph, state: State, work: Workspace, journal: Journal, stage: int, node: int) -> None:
    """Have the node's circuit and its source priced again. The stage's forest must not change after this."""
    feeds, tally, head, root = state.feeds[stage], journal.tally[0], node, node
    while feeds[root].parent != NONE:
        head, root = root, feeds[root].parent
    for top in (head, root):
        if not journal.touched[stage, top]:
            journal.touched[stage, top] = True
            circuit = journal.circuits[tally.circuits]
            circuit.stage, circuit.head, circuit.first, circuit.is_source = stage, top, tally.nodes, top == root
            work.order[tally.nodes] = top
            place, end = tally.nodes, tally.nodes + 1
            while place < end:  # Breadth first, so that parents come before their children.
                parent = work.order[place]
                save_feed(state, journal, stage, parent)
                for index in range(graph.nodes[parent].first_edge, graph.nodes[parent].end if top != root else 0):
                    child = downstream_through(graph, state, stage, parent, graph.incident[index])
                    if child != NONE:
                        work.order[end] = child
                        end += 1
                place += 1
            for cluster in range(work.sent.shape[2]):
                journal.sent[stage, top, cluster] = work.sent[stage, top, cluster]
            circuit.end = tally.nodes = end
            tally.circuits += 1


@inlined
def change(graph: Graph, state: State, journal: Journal) -> tuple[float, float]:
    """What the move adds to the cost, and to the excess."""
    tally, cost, excess = journal.tally[0], 0.0, 0.0
    for index in range(tally.feeds):
        stage, node = journal.feed_places[index, 0], journal.feed_places[index, 1]
        cost += state.feeds[stage, node].cost - journal.feeds[stage, node].cost
        excess += state.feeds[stage, node].excess - journal.feeds[stage, node].excess
    for index in range(tally.investments):
        site = journal.sites[index]
        for made, sign in ((state.investments[site], 1.0), (journal.investments[site], -1.0)):
            if made.option != NONE:
                cost += sign * graph.discount[made.stage] * graph.options[made.option].cost
    return cost, excess


@inlined
def close(state: State, work: Workspace, journal: Journal, keep: bool) -> None:
    """Keep the move or undo it, and clear the journal."""
    tally = journal.tally[0]
    for index in range(tally.feeds):
        stage, node = journal.feed_places[index, 0], journal.feed_places[index, 1]
        journal.feed_saved[stage, node] = False
        if not keep:
            state.feeds[stage, node] = journal.feeds[stage, node]
    for index in range(tally.investments):
        site = journal.sites[index]
        journal.site_saved[site] = False
        if not keep:
            state.investments[site] = journal.investments[site]
    for index in range(tally.circuits):
        stage, head = journal.circuits[index].stage, journal.circuits[index].head
        journal.touched[stage, head] = False
        for cluster in range(0 if keep else work.sent.shape[2]):
            work.sent[stage, head, cluster] = journal.sent[stage, head, cluster]
    tally.feeds = tally.investments = tally.circuits = tally.nodes = 0
