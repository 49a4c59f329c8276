"""What `hubplan candidates` says that it added."""

from collections.abc import Iterator, Sequence

from hubplan.cases.candidates import Additions
from hubplan.cases.catalogue import ELECTRIC_KINDS
from hubplan.cases.wording import counted, listed


def summarise_additions(found: Sequence[Additions], most: int) -> Iterator[str]:
    for added in found:
        noun, candidates = added.kind.replace("_", " "), sum(map(len, added.candidates.values()))
        sites = f"{len(added.candidates):,} of " * bool(candidates) + counted(added.existing, f"existing {noun}")
        yield f"{counted(candidates, 'new candidate')} for {sites}."
        for name, product in added.types.items():
            renamed = f", as the case has another {product.type.name!r}" if name != product.type.name else ""
            yield f"  New type {name!r}{renamed}" + (f": {product.note}" if product.note else "")
        if added.without_larger:
            level = "At this voltage, the" if added.kind in ELECTRIC_KINDS else "The"
            yield f"  {level} catalogue has no larger type for {listed(added.without_larger)}."
    if any(added.limited for added in found):
        yield f"Some sites have more larger types than the {most} that each gets. --most changes that."
