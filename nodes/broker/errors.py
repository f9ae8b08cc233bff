"""How the broker says no."""

import grpc

__all__ = ["Refusal", "forbidden", "impossible", "malformed", "too_large"]


class Refusal(Exception):
    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def forbidden(reason: str) -> Refusal:
    return Refusal(grpc.StatusCode.PERMISSION_DENIED, reason)


def malformed(reason: str) -> Refusal:
    return Refusal(grpc.StatusCode.INVALID_ARGUMENT, reason)


def impossible(reason: str) -> Refusal:
    return Refusal(grpc.StatusCode.FAILED_PRECONDITION, reason)


def too_large(reason: str) -> Refusal:
    return Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, reason)
