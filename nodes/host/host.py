"""The gRPC service that hosts a node."""

import os
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

from ...core.errors import QuasilinkError
from ...core.units import spell_time
from ...proto import VERSION, node_pb2, node_pb2_grpc
from ...protocols.catalogue import ProtocolFile, bundled
from ...protocols.interface.node import Protocol
from ..serving import require_token
from .runtime import Runtime, read_event

__all__ = ["Host"]

_OURS = tuple(str(Path(__file__).parents[2] / folder) + os.sep for folder in ("core", "nodes", "protocols", "theory"))


def _describe(error: BaseException, runtime: Runtime) -> str:
    """Say what failed, when, and on which line of the user's own code."""
    what = str(error) if isinstance(error, QuasilinkError) else f"{type(error).__name__}: {error}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_OURS)]
    theirs = [frame for frame in frames if "site-packages" not in frame.filename and os.path.isfile(frame.filename)]
    where = "".join(f"\n  {frame.filename}:{frame.lineno}: {frame.line}" for frame in theirs[-5:])
    if not theirs and not isinstance(error, QuasilinkError):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f" (in {Path(frame.filename).name}, line {frame.lineno})"
    return f"at virtual time {spell_time(runtime.now)}: {what}{where}"


class Host(node_pb2_grpc.NodeServicer):
    """Runs the bundled protocols, and the one file that its owner gave it. No caller can make it load another."""

    def __init__(self, token: str, file: ProtocolFile | None = None, name: str | None = None) -> None:
        self._token = token
        self._file = file
        self._name = name

    def Run(self, steps: Iterator[node_pb2.Step], context: Any) -> Iterator[node_pb2.Reply]:
        require_token(context, self._token)
        runtime: Runtime | None = None
        until, over = 0, False
        try:
            for step in steps:
                if over or step.HasField("start") == (runtime is not None):
                    context.abort(grpc.StatusCode.FAILED_PRECONDITION, "a session is one start, steps, and one finish")
                runtime = runtime or self._start(step.start, context)
                try:
                    events = [read_event(event) for event in step.events]
                    if step.until < until or any(not until <= time <= step.until for time, _ in events):
                        raise ValueError("time must not run backwards, or pass `until`")
                except ValueError as error:
                    context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
                until, over = step.until, step.finish
                try:
                    reply = runtime.step(step, events)
                except (Exception, SystemExit) as error:
                    reply, over = node_pb2.Reply(failure=_describe(error, runtime)), True
                yield reply
        finally:
            if runtime:
                runtime.close()

    def _start(self, start: node_pb2.Start, context: Any) -> Runtime:
        if start.version != VERSION:
            context.abort(
                grpc.StatusCode.FAILED_PRECONDITION,
                f"it speaks version {VERSION} of the wire protocol, and the network version {start.version}",
            )
        if self._name not in (None, start.name):
            context.abort(grpc.StatusCode.PERMISSION_DENIED, f"it serves as {self._name}, not as {start.name}")
        protocol: Protocol | None = bundled(start.protocol)
        if self._file and start.protocol == self._file.identity:
            protocol = self._file.protocol
        if protocol is None:
            context.abort(
                grpc.StatusCode.NOT_FOUND,
                f"it has not loaded the protocol {start.protocol[:23]}; start it with --protocol and the same file",
            )
            raise AssertionError
        try:
            if min(start.batching.size, start.batching.window) < 1 or not -1 < start.clock_drift < 1:
                raise ValueError("batching or the clock is out of range")
            return Runtime(start, protocol)
        except (ValueError, KeyError, TypeError) as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"the start is malformed: {error}")
            raise
