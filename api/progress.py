"""A progress bar with the time left, on stderr."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

__all__ = ["progress_bar", "tell"]

Update = Callable[[int, int | None], None]

_LOG_SECONDS = 10


def tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _logged(unit: str) -> Update:
    """Where stderr is a file, write a line now and then instead."""
    began = last = time.monotonic()

    def update(done: int, total: int | None) -> None:
        nonlocal last
        if (now := time.monotonic()) - last > _LOG_SECONDS and done:
            last = now
            left = (
                f" of {total:,} {unit}, {(now - began) * (total - done) / done:.0f} s left"
                if total
                else f" {unit[:-1] if done == 1 else unit}"
            )
            print(f"{done:,}{left}", file=sys.stderr, flush=True)

    return update


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool = True) -> Iterator[Update | None]:
    """Give a function to call with what is done and what is planned. The bar appears at its first call."""
    if not shown or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield _logged(unit) if shown else None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeRemainingColumn(), "left"
    bar = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=5, redirect_stdout=False
    )
    task = bar.add_task("", total=None)
    last = 0.0

    def update(done: int, total: int | None) -> None:
        nonlocal last
        if (now := time.monotonic()) - last > 0.05:
            last = now
            bar.update(task, completed=done, total=total)
            bar.start()

    try:
        yield update
    finally:
        if last:
            bar.stop()
