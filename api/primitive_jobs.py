"""A primitive's job, which runs on a thread of its own and can be stopped part of the way."""

import concurrent.futures
import threading
import uuid
from collections.abc import Callable
from typing import Any

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus

__all__ = ["Job"]


class Job(BasePrimitiveJob):  # type: ignore[misc]
    def __init__(self, work: Callable[[Callable[..., None]], Any]) -> None:
        """`work` is given a function to call now and then, which raises once the job is cancelled."""
        super().__init__(str(uuid.uuid4()))
        self._future = concurrent.futures.Future[Any]()
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[Callable[..., None]], Any]) -> None:
        try:
            try:
                self._future.set_result(work(self._go_on))
            except concurrent.futures.InvalidStateError:
                raise
            except BaseException as error:
                self._future.set_exception(error)
        except concurrent.futures.InvalidStateError:
            pass  # it has been cancelled

    def _go_on(self, *_: object) -> None:
        if self.cancelled():
            raise concurrent.futures.CancelledError

    def result(self) -> Any:
        """Wait for the result. Ctrl-C cancels the job."""
        try:
            return self._future.result()
        except KeyboardInterrupt:
            self.cancel()
            raise

    def cancel(self) -> bool:
        """Return False if it has already ended."""
        return self._future.cancel()

    def status(self) -> Any:
        if not self._future.done():
            return JobStatus.RUNNING
        return (
            JobStatus.CANCELLED if self.cancelled() else JobStatus.ERROR if self._future.exception() else JobStatus.DONE
        )

    def running(self) -> bool:
        return not self._future.done()

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def done(self) -> bool:
        return bool(self.status() is JobStatus.DONE)

    def in_final_state(self) -> bool:
        return self._future.done()
