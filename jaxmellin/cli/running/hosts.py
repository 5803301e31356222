"""Check the flags that name a job's hosts, and join them."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from jaxmellin.batch.hosts import Cluster, joined
from jaxmellin.files.errors import FileError, quoted


@contextmanager
def join(
    detect: bool,
    coordinator: str | None,
    processes: int | None,
    number: int | None,
    bind: str | None,
) -> Iterator[tuple[int, int]]:
    """This process's number, and how many there are."""
    named = (coordinator, processes, number)
    if named.count(None) != (3 if detect else 0):
        raise FileError(
            "pass either --cluster, or all of --coordinator, --processes and --process-id"
        )
    if processes is not None and number is not None and not 0 <= number < processes:
        raise FileError(f"--process-id must be from 0 to one less than --processes, not {number}")
    for flag, address in (("--coordinator", coordinator), ("--bind", bind)):
        if address is not None and not re.fullmatch(r"\S+:\d{1,5}", address):
            raise FileError(f"{flag} must be HOST:PORT, not {quoted(address)}")
    with ExitStack() as stack:
        try:
            place = stack.enter_context(joined(Cluster(*named, bind)))
        except (ValueError, RuntimeError) as error:
            raise FileError(f"cannot join the other processes: {error}") from None
        yield place
