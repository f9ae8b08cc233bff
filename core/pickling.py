"""Pickles a user's Python objects for one of quasilink's child processes."""

import contextlib
import io
import threading
from collections.abc import Sequence
from types import ModuleType
from typing import Any

__all__ = ["pickled"]

_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}


def pickled(value: object, by_value: Sequence[ModuleType] = ()) -> bytes:
    """Return `value` pickled with cloudpickle.

    A lock, such as the one in a real backend's credentials, is replaced by a new lock. What the modules `by_value`
    define is copied too, and not imported by name.
    """
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> Any:
            return (_LOCKS[type(part)], ()) if type(part) in _LOCKS else super().reducer_override(part)

    with contextlib.ExitStack() as stack:
        for module in by_value:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        buffer = io.BytesIO()
        Pickler(buffer).dump(value)
    return buffer.getvalue()
