"""The two ways in which quasilink fails: bad input (exit status 2) and a run that broke (exit status 1)."""

__all__ = ["BrokerUnreachableError", "NoAnswerError", "QuasilinkError", "RunError", "ScenarioError", "TimeLimitError"]


class QuasilinkError(Exception):
    """An error whose message is meant for the user, without a traceback."""


class ScenarioError(QuasilinkError, ValueError):
    """The input cannot be run. The message says where, what was found and what would work."""


class RunError(QuasilinkError, RuntimeError):
    """A run started and could not finish."""


class BrokerUnreachableError(RunError):
    """A node lost its connection to the broker."""


class NoAnswerError(RunError):
    """A process took longer over one step than `patience` allows, and may still be busy."""


class TimeLimitError(RunError):
    """Virtual time passed its limit."""
