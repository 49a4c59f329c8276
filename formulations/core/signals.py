"""Ctrl-C, and the signals that are taken to mean the same."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def handling_stop_signals(
    handler: Callable[[int, FrameType | None], object] = signal.default_int_handler,
) -> Iterator[None]:
    """By default, each raises `KeyboardInterrupt` within the block.

    A signal that the program ignores, as under nohup, or handles itself, is left alone. So are all of them off the
    main thread, where Python sets no handler.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS if on_main_thread}
    replaced = {number: own for number, own in before.items() if own in (signal.SIG_DFL, signal.default_int_handler)}
    try:
        for number in replaced:
            signal.signal(number, handler)
        yield
    finally:
        for number, own in replaced.items():
            signal.signal(number, own)


class DeferredInterrupt:
    """A signal handler that only takes note, so that no signal cuts short the making or writing of a result."""

    def __init__(self) -> None:
        self.received = self._pending = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.received = self._pending = True

    def raise_if_pending(self) -> None:
        """Signals that came together count as one."""
        if self._pending:
            self._pending = False
            raise KeyboardInterrupt
