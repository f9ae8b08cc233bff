"""A primitive's job, which runs on a thread of its own and can be stopped part of the way."""

import concurrent.futures
import contextlib
import threading
import uuid
from collections.abc import Callable
from typing import Any

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus

__all__ = ["Job"]


class Job(BasePrimitiveJob):  # type: ignore[misc]
    """What `Estimator.run` and `Sampler.run` return: Qiskit's job interface, over a background thread."""

    def __init__(self, work: Callable[[Callable[..., None]], Any]) -> None:
        """Start `work`. It is given a function to call periodically, which raises once the job is cancelled."""
        super().__init__(str(uuid.uuid4()))
        self._future = concurrent.futures.Future[Any]()
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[Callable[..., None]], Any]) -> None:
        with contextlib.suppress(concurrent.futures.InvalidStateError):  # it has been cancelled
            try:
                result = work(self._check_cancelled)
            except BaseException as error:
                self._future.set_exception(error)
            else:
                self._future.set_result(result)

    def _check_cancelled(self, *_: object) -> None:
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
        """Cancel the job. Returns False if it has already ended."""
        return self._future.cancel()

    def status(self) -> Any:
        if self.running():
            return JobStatus.RUNNING
        if self.cancelled():
            return JobStatus.CANCELLED
        return JobStatus.ERROR if self._future.exception() else JobStatus.DONE

    def running(self) -> bool:
        return not self._future.done()

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def done(self) -> bool:
        return bool(self.status() is JobStatus.DONE)

    def in_final_state(self) -> bool:
        return self._future.done()
