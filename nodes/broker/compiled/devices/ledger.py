"""All that is stored with a run on a device, so that it can be resumed whatever has become of the device since."""

from collections.abc import Callable, Mapping

from ...journal import Journal

__all__ = ["Ledger"]


class Ledger:
    """A run's stored keys and values. A job's id has its digest as key; every other key is `kind:name`."""

    def __init__(self, stored: Mapping[str, str], journal: Journal | None) -> None:
        """Without a journal, as for a rehearsal or a fake device, nothing outlasts the session."""
        self._entries = dict(stored)
        self._journal = journal

    @property
    def jobs(self) -> dict[str, str]:
        """The ids of the submitted jobs, by digest."""
        return {digest: job for digest, job in self._entries.items() if ":" not in digest}

    def of_kind(self, kind: str) -> dict[str, str]:
        """Return the entries of one kind, by name."""
        entries = ((key.partition(":"), value) for key, value in self._entries.items())
        return {name: value for (found, colon, name), value in entries if colon and found == kind}

    def get(self, key: str) -> str | None:
        return self._entries.get(key)

    def set(self, key: str, value: str) -> None:
        if self._entries.get(key) != value:
            self._entries[key] = value
            if self._journal:
                self._journal.save(key, value)

    def remove(self, key: str) -> None:
        if self._entries.pop(key, None) and self._journal:
            self._journal.save(key, "")

    def kept(self, key: str, first_value: Callable[[], str]) -> str:
        """Return a key's value, storing `first_value()` if it has none yet."""
        if key not in self._entries:
            self.set(key, first_value())
        return self._entries[key]
