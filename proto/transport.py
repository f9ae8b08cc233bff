"""Connections: where plain text is allowed, how tokens travel, and a stream used in lock step."""

import ipaddress
import queue
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import grpc

__all__ = ["MAX_MESSAGE_BYTES", "OPTIONS", "Stream", "connect", "credentials", "is_loopback"]

MAX_MESSAGE_BYTES = 64 * 2**20
OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.enable_http_proxy", 0),
    # Pings find a peer that is frozen or unplugged, and so never closes its socket.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.so_reuseport", 0),
    # A step is one small message each way, so a fixed window and no bookkeeping are the faster.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 2**23),
    ("grpc.enable_retries", 0),
    ("grpc.enable_channelz", 0),
)

Sent = TypeVar("Sent")
Received = TypeVar("Received")


def is_loopback(address: str) -> bool:
    """Say whether `host:port` can only mean this machine."""
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def connect(address: str, authority: bytes) -> Any:
    """Open a channel: TLS checked against `authority`, or without one plain text, on loopback only."""
    if authority:
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(authority), OPTIONS)
    if not is_loopback(address):
        raise ValueError(f"{address} is beyond loopback, so it needs TLS")
    return grpc.insecure_channel(address, OPTIONS)


def credentials(token: str) -> tuple[tuple[str, str], ...]:
    """Return the call metadata that carries a token."""
    return (("authorization", f"Bearer {token}"),)


class Stream(Generic[Sent, Received]):
    """The caller's end of a bidirectional stream."""

    def __init__(self, method: Callable[..., Any], token: str) -> None:
        self._outbox: queue.SimpleQueue[Sent | None] = queue.SimpleQueue()
        self._call = method(iter(self._outbox.get, None), metadata=credentials(token))

    def send(self, message: Sent) -> None:
        self._outbox.put(message)

    def receive(self) -> Received | None:
        """Return the next answer, or None once the peer has ended the stream. Raises `grpc.RpcError`."""
        answer: Received | None = next(self._call, None)
        return answer

    def end(self) -> None:
        """Say that nothing more will be sent."""
        self._outbox.put(None)

    def cancel(self) -> None:
        self._call.cancel()
        self.end()
