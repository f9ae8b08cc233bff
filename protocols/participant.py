"""The name under which the pickled protocols of stored runs find `run_qpd`."""

from .qpd_node import run_qpd

__all__ = ["run_qpd"]
