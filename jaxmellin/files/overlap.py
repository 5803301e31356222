"""Read the next batch and write the last one while this one is valued."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Batch = TypeVar("Batch")


def ahead(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The batches in order, each made on another thread while the one before is in use."""
    source, context = iter(batches), copy_context()
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(context.run, lambda: next(source, None))
        while (batch := coming.result()) is not None:
            coming = thread.submit(context.run, lambda: next(source, None))
            yield batch


@contextmanager
def behind(write: Callable[[Batch], None]) -> Iterator[Callable[[Batch], None]]:
    """`write`, on another thread. An error comes out of the next call, or at the end."""
    pending: list[Future[None]] = []

    def wait() -> None:
        while pending:
            pending.pop().result()

    def submit(batch: Batch) -> None:
        wait()
        pending.append(thread.submit(copy_context().run, write, batch))

    with ThreadPoolExecutor(1) as thread:
        yield submit
        wait()
