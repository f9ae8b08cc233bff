"""The gRPC service that hosts a node."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import grpc

from ...core.errors import BrokerUnreachableError, ScenarioError
from ...core.units import format_time
from ...proto import VERSION, node_pb2, node_pb2_grpc
from ...protocols.interface.node import Protocol
from ...protocols.loading.local_imports import importable
from ...protocols.loading.registry import BUNDLED, ProtocolFile, bundled, load_protocol
from ..serving import require_token
from .diagnostics import describe
from .runtime import Runtime, read_event

__all__ = ["Host"]


class Host(node_pb2_grpc.NodeServicer):
    """Runs the bundled protocols, and the one file that its owner gave it. No caller can make it load another."""

    def __init__(
        self, token: str, file: ProtocolFile | None = None, name: str | None = None, *, reload_per_run: bool = False
    ) -> None:
        """Serve under `name` only, if one is given.

        With `reload_per_run`, the protocol file is executed anew for each run, so that no run leaves state to the next.
        """
        self._reload_per_run = reload_per_run
        self._used = False
        self._imports = contextlib.ExitStack()
        if file:
            self._imports.enter_context(importable(file.path))
        self._token = token
        self._file = file
        self._name = name

    def Run(self, steps: Iterator[node_pb2.Step], context: Any) -> Iterator[node_pb2.Reply]:
        """Serve one session: check each step of the network, run it, and yield the node's reply."""
        require_token(context, self._token)
        runtime: Runtime | None = None
        until = 0
        finished = False
        try:
            for step in steps:
                starts = step.HasField("start")
                started = runtime is not None
                if finished or starts == started:
                    context.abort(grpc.StatusCode.FAILED_PRECONDITION, "a session is one start, steps, and one finish")
                runtime = runtime or self._start(step.start, context)
                try:
                    events = [read_event(event) for event in step.events]
                    if step.until < until or any(not until <= time <= step.until for time, _ in events):
                        raise ValueError("time must not run backwards, or pass `until`")
                except ValueError as error:
                    context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
                until = step.until
                finished = step.finish
                try:
                    reply = runtime.step(step, events)
                except (Exception, SystemExit) as error:
                    failure = f"at virtual time {format_time(runtime.now)}: {describe(error)}"
                    reply = node_pb2.Reply(
                        failure=failure, broker_unreachable=isinstance(error, BrokerUnreachableError)
                    )
                    finished = True
                yield reply
                if not finished:
                    runtime.catch_up(step)
        finally:
            if runtime:
                runtime.close()

    def _protocol(self, file: ProtocolFile, start: node_pb2.Start, context: Any) -> Protocol:
        """Return the protocol of the user's file, reloaded if a new run begins."""
        try:
            if self._reload_per_run and self._used and not start.continued:
                self._imports.close()
                self._imports.enter_context(importable(file.path))
                file = self._file = load_protocol(file.path)
            self._used = True
            if file.identity != start.protocol:
                raise ScenarioError(f"{file.path} has changed meanwhile")
            return file.protocol(json.loads(start.options or "{}"))
        except (ValueError, TypeError) as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"its protocol cannot be made: {error}")
            raise

    def _start(self, start: node_pb2.Start, context: Any) -> Runtime:
        """Check a session's first message and return its runtime, or abort the call."""
        if start.version != VERSION:
            context.abort(
                grpc.StatusCode.FAILED_PRECONDITION,
                f"it speaks version {VERSION} of the wire protocol, and the network version {start.version}",
            )
        if self._name not in (None, start.name):
            context.abort(grpc.StatusCode.PERMISSION_DENIED, f"it serves as {self._name}, not as {start.name}")
        protocol: Protocol | None = bundled(start.protocol)
        if self._file and start.protocol == self._file.identity:
            protocol = self._protocol(self._file, start, context)
        if protocol is None:
            context.abort(
                grpc.StatusCode.NOT_FOUND,
                f"it has not loaded the protocol {start.protocol[:23]}; start it with --protocol and the same file",
            )
            raise AssertionError
        try:
            if min(start.batching.size, start.batching.window) < 1 or not -1 < start.clock_drift < 1:
                raise ValueError("batching or the clock is out of range")
            return Runtime(start, protocol, watched=start.protocol not in BUNDLED)
        except (ValueError, KeyError, TypeError) as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"the start is malformed: {error}")
            raise
