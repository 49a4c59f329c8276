from types import SimpleNamespace

from hubplan.formulations import checkpoints


def test_only_better_plans_are_saved_and_a_slow_save_is_followed_by_a_long_pause(monkeypatch):
    clock, state, saved = SimpleNamespace(now=0), SimpleNamespace(incumbent=None), []
    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def save(best):
        saved.append(best.evaluation.cost)
        clock.now += 1

    def at(now, cost, call):
        clock.now, state.incumbent = now, SimpleNamespace(evaluation=SimpleNamespace(cost=cost))
        call()

    saver = checkpoints.Checkpoints(state, save)
    for now, cost in [(0, float("inf")), (1, 9), (20, 8), (22, 7), (50, 7)]:
        at(now, cost, saver.save_if_due)
    at(51, 6, saver.save_if_due)
    at(52, 5, saver.save)
    saver.close()
    at(500, 4, saver.save)
    assert saved == [9, 7, 6, 5]
