"""What the broker tells the network of a device's jobs, and how much of it the network has saved."""

import threading
from collections.abc import Callable

from ...proto import broker_pb2
from .errors import impossible

__all__ = ["Journal"]


class Journal:
    """Sends entries about device jobs to the network, which stores them, and tracks its confirmations."""

    def __init__(self, send: Callable[[broker_pb2.Job], None], *, confirmed: bool) -> None:
        """Unless saves are `confirmed`, as by a network of an earlier release, nothing is waited for."""
        self._send = send
        self._confirmed = confirmed
        self._changed = threading.Condition()
        self._sent = self._saved = 0
        self._closed = False

    def save(self, key: str, value: str) -> None:
        """Have the network store a value with the run. An empty one removes the key."""
        with self._changed:
            self._sent += 1
        self._send(broker_pb2.Job(digest=key, id=value))

    def report(self, status: broker_pb2.Job) -> None:
        """Tell the network a job's status, which is shown and not stored."""
        self._send(status)

    def wait_until_saved(self) -> None:
        """Return when all that was to be saved is on disk. Raises a `BrokerError` if the session ends first."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or not self._confirmed or self._saved >= self._sent)
            if self._closed:
                raise impossible("the session ended before the record of a job was saved, so it was not submitted")

    def confirm(self, saved: int) -> None:
        """Note that the network has stored the first `saved` entries."""
        with self._changed:
            self._saved = saved
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
