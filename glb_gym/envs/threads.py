"""Pieces of a step, shared among threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

Piece = Callable[[], int]


def in_threads(work: list[Piece], threads: int) -> int:
    """Let this thread and `threads` − 1 others take pieces until none is left; return their sum.

    So a thread that wakes late, or has a slow core, does less. The others take from the far end,
    which keeps most pieces in the same core's cache from step to step.
    """
    waiting, pool = deque(work), _pool(os.getpid(), threads - 1)
    others = [pool.submit(_drain, waiting.pop) for _ in range(threads - 1)]
    try:
        own = _drain(waiting.popleft)
    finally:  # Even on Ctrl-C, no thread may go on writing to the episodes.
        rest = sum(other.result() for other in others if not other.cancel())
    return own + rest


def _drain(take: Callable[[], Piece]) -> int:
    total = 0
    while True:
        try:
            piece = take()
        except IndexError:
            return total
        total += piece()


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked child has none of its parent's threads, so each process has pools of its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="glb-gym")
