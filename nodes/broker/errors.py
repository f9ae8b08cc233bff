"""The errors with which the broker refuses a request, one for each gRPC status."""

import grpc

__all__ = ["BrokerError", "forbidden", "impossible", "malformed", "too_large"]


class BrokerError(Exception):
    """A refused request, with the gRPC status code that the caller gets."""

    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def forbidden(reason: str) -> BrokerError:
    return BrokerError(grpc.StatusCode.PERMISSION_DENIED, reason)


def malformed(reason: str) -> BrokerError:
    return BrokerError(grpc.StatusCode.INVALID_ARGUMENT, reason)


def impossible(reason: str) -> BrokerError:
    return BrokerError(grpc.StatusCode.FAILED_PRECONDITION, reason)


def too_large(reason: str) -> BrokerError:
    return BrokerError(grpc.StatusCode.RESOURCE_EXHAUSTED, reason)
