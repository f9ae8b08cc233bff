"""Sends a node a single start message, to check that it refuses a wrong token or version."""

import grpc

from ..proto import node_pb2, node_pb2_grpc
from ..proto.transport import credentials
from .processes import Process

__all__ = ["answer_to_start"]


def answer_to_start(process: Process, token: str, version: int) -> str:
    """Return the name of the gRPC status with which the node ends the stream."""
    process.connect()
    run = node_pb2_grpc.NodeStub(process.channel).Run  # type: ignore[no-untyped-call]
    step = node_pb2.Step(start=node_pb2.Start(version=version, name=process.name))
    try:
        list(run(iter([step]), metadata=credentials(token), timeout=5))
    except grpc.RpcError as error:
        return str(error.code().name)
    return "OK"
