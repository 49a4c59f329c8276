"""The apostrophe before a formula."""

from itertools import product

from hubplan.cases.formula_guard import guarded, unguarded


def test_the_guard_can_be_undone():
    texts = ["".join(letters) for length in range(5) for letters in product("'=+-@ \n1.a", repeat=length)]
    assert [unguarded(guarded(text)) for text in texts] == texts
