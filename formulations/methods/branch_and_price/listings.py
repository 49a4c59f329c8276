"""When a block gets its list of trees.

Generators let a circuit carry more, so a list grows quickly with the generation that it allows. Where a node's range of
generation gives too long a list, the range is split first. Until a block has a list, only its investments count.
"""

from collections.abc import Mapping

from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.branch_and_price.branching import Restriction
from hubplan.formulations.methods.branch_and_price.pricer import Shortlist, Workers
from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all
from hubplan.formulations.methods.branch_and_price.variables import Block

SHORT_LIST, LONG_LIST = 50_000, 1_500_000
"""The most trees for a range of generation that can be split, and for one that is narrow."""


class Listings:
    def __init__(self, start: Plan | None, workers: Workers) -> None:
        self._start, self._workers = start, workers
        self._lists: dict[object, Shortlist | None] = {}

    def split(self, block: Block, restriction: Restriction) -> int | None:
        """The top of the lower part of a range of generation that is wide. The starting plan's is one such top."""
        low, high = restriction.generation[block]
        levels: Mapping[object, int] = dict(
            zip(block.encoded.options, block.graph.options["level"].tolist(), strict=True)
        )
        built = (self._start.installed(site, block.stage) for site in block.encoded.generators) if self._start else ()
        existing = sum(levels[site.existing] for site in block.encoded.generators if site.existing)
        top = max(sum(levels[option] for option in built if option) - existing, low + (low + 1) // 2)
        return top if high - existing > top else None

    def of(self, block: Block, restriction: Restriction) -> Shortlist | None:
        """None if there are too many trees."""
        may, must = ~restriction.excluded[block.arcs].all(axis=1), restriction.serving[block]
        cap, most = (
            restriction.generation[block][1],
            LONG_LIST if self.split(block, restriction) is None else SHORT_LIST,
        )
        key = block, may.tobytes(), must.tobytes(), cap, most
        if key not in self._lists:
            import time

            t = time.process_time()
            trees = list_all(block.graph, may, must, cap, most, self._workers.pool, self._workers.budget)
            print(
                "   list",
                block.encoded,
                may * 1,
                must * 1,
                cap,
                trees and len(trees.sources),
                f"{time.process_time() - t:.1f}s",
                flush=True,
            )  # DEBUG
            self._lists[key] = trees and Shortlist.whole(trees)
        return self._lists[key]
