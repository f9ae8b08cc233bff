"""Finds a backend by name: a fake device, a real IBM device, or the user's own BackendV2."""

import contextlib
import difflib
import functools
import logging
import os
from typing import Any

from ...errors import malformed

__all__ = ["Provider", "account_of", "is_modelled", "without_secrets"]

_BACKEND_VERSION = 2  # BackendV2


@functools.cache
def _fake(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    classes = {
        f"fake_{key[4:].removesuffix('V2').lower()}": key for key in dir(fake_provider) if key.startswith("Fake")
    }
    classes = {name: key for name, key in classes.items() if hasattr(getattr(fake_provider, key), "conf_filename")}
    if name not in classes:
        close = difflib.get_close_matches(name, classes, 3) or ["fake_fez"]
        raise malformed(f"qiskit-ibm-runtime has no {name}; did you mean {' or '.join(close)}?")
    return getattr(fake_provider, classes[name])()


def _service(name: str, instance: str | None) -> Any:
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.accounts import AccountNotFoundError

    logging.getLogger("qiskit_ibm_runtime").setLevel(logging.ERROR)
    try:  # the client itself takes QISKIT_IBM_TOKEN, or else the user's default account
        return QiskitRuntimeService(instance=os.environ.get("QISKIT_IBM_INSTANCE") or instance)
    except AccountNotFoundError:
        raise malformed(
            f"{name} needs an IBM account: save one with QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN "
            f"and QISKIT_IBM_INSTANCE; {name.replace('ibm_', 'fake_')} needs none"
        ) from None
    except Exception as error:
        under = f" under the instance {instance}, with which the run began" if instance else ""
        raise malformed(f"{name} cannot be reached{under}: {without_secrets(error)}") from None


class Provider:
    """A backend, and for a real one its service. Each is loaded when it is first used, since a device may be gone."""

    def __init__(self, name: str, custom: Any, instance: str | None = None) -> None:
        """`custom` is the backend of that name. `instance` is the one to use, unless the user names another."""
        if name == "custom" and getattr(custom, "version", None) != _BACKEND_VERSION:
            raise malformed("the backend must be a Qiskit BackendV2, given in Python to a broker on the same machine")
        self._custom = custom if name == "custom" else None
        self._instance = instance
        self.name = str(custom.name) if self._custom else name
        self.real = is_real(custom) if self._custom else name.startswith("ibm_")

    @functools.cached_property
    def service(self) -> Any:
        return self._custom.service if self._custom else _service(self.name, self._instance)

    @functools.cached_property
    def backend(self) -> Any:
        if not self.real or self._custom:
            return self._custom or _fake(self.name)
        service = self.service
        try:
            return service.backend(self.name)
        except Exception as error:
            raise malformed(f"{self.name} cannot be reached: {without_secrets(error)}") from None

    @property
    def instance(self) -> str:
        """The CRN of the instance that is billed. If none is named, the client chooses one that has the device."""
        if self._instance and not self._custom:
            return str(self.service.active_instance())
        return str(self.backend._instance or self.service.active_instance())

    def described(self, instance: str) -> str:
        """Return an instance's name and CRN, or only the CRN if the account does not list it."""
        with contextlib.suppress(Exception):
            return next(
                f"{entry['name']} ({instance})" for entry in self.service.instances() if entry["crn"] == instance
            )
        return instance


def is_real(backend: Any) -> bool:
    """Say whether the backend is a device behind IBM's service."""
    return hasattr(type(backend), "service")


def account_of(backend: Any) -> dict[str, Any]:
    """Return the instance that would be billed, its plan and the QPU time that it has left, as far as IBM says."""
    if not is_real(backend):
        return {}
    account: dict[str, Any] = {"instance": None, "plan": None, "qpu_seconds_left": None}
    with contextlib.suppress(Exception):
        account["instance"] = crn = backend._instance or backend.service.active_instance()
        known = next(instance for instance in backend.service.instances() if instance["crn"] == crn)
        account |= {"instance": known["name"] or crn, "plan": known["plan"]}
    with contextlib.suppress(Exception):
        if backend.service.active_instance() == crn:
            account["qpu_seconds_left"] = backend.service.usage().get("usage_remaining_seconds")
    return account


def is_modelled(backend: Any) -> bool:
    """Say whether the backend is only a description of a device, from which its noise is simulated."""
    return any(kind.__name__ in ("FakeBackendV2", "GenericBackendV2") for kind in type(backend).__mro__)


def without_secrets(error: BaseException, service: Any = None) -> str:
    """Return an error's text without the account's token, which a client's message might quote."""
    from qiskit_ibm_runtime.accounts import AccountManager

    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    try:
        tokens += [service.active_account()["token"]] if service else [a.token for a in AccountManager.list().values()]
    except Exception:
        return type(error).__name__  # the token is unknown, so the text cannot be shown
    return functools.reduce(lambda text, token: text.replace(token, "[token]") if token else text, tokens, str(error))
