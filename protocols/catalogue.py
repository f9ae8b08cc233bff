"""Protocols by name: the bundled ones, and users' files."""

import contextlib
import hashlib
import importlib
import sys
import traceback
import types
from pathlib import Path
from typing import NamedTuple

from ..core.errors import ScenarioError
from .interface.node import Protocol
from .participant import run_qpd

__all__ = ["BUNDLED", "ProtocolFile", "bundled", "load_protocol"]

BUNDLED = ("qpd", "purification", "repeater")

# Its nodes and interconnects come from the transfer or the circuit.
_QPD = Protocol(nodes={"*": run_qpd})


class ProtocolFile(NamedTuple):
    protocol: Protocol
    identity: str  # by content, so that network and host are sure to mean the same code


def bundled(name: str) -> Protocol | None:
    if name not in BUNDLED:
        return None
    return _QPD if name == "qpd" else importlib.import_module(f".{name}", __package__).protocol


def load_protocol(path: Path) -> ProtocolFile:
    """Execute a user's file, and return the protocol that it defines."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read the protocol: {error.strerror}") from None
    digest = hashlib.sha256(source).hexdigest()
    module = sys.modules[f"_protocol_{digest[:16]}"] = types.ModuleType(f"_protocol_{digest[:16]}")
    module.__file__ = str(path)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be a summary
            exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line, what = (error.lineno, error.msg) if isinstance(error, SyntaxError) else ((lines or [1])[-1], error)
        raise ScenarioError(f"{path}:{line}: {type(error).__name__}: {what}") from error
    protocol = getattr(module, "protocol", None)
    if not isinstance(protocol, Protocol) or not protocol.nodes:
        raise ScenarioError(f"{path}: it must define `protocol = quasilink.Protocol(nodes={{...}})`")
    for name in protocol.nodes:
        if not name.isidentifier() or name in ("network", "broker"):
            raise ScenarioError(f'{path}: "{name}" cannot name a node; use letters, digits and underscores')
    for pair in protocol.interconnects:
        if len(set(pair)) != 2 or not set(pair) <= set(protocol.nodes):
            raise ScenarioError(f"{path}: the interconnect {pair} must join two of {', '.join(protocol.nodes)}")
    return ProtocolFile(protocol, f"sha256:{digest}")
