"""A warning as a record, with a code by which a program can tell its kind."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

__all__ = ["BIAS", "RunWarning", "coded", "warning_fields", "warnings_in", "with_warnings"]

BIAS = "bias"
"""The code of every warning that names one of a summary's `bias_causes`."""


class RunWarning(NamedTuple):
    """One sentence for the user. Its text may change between releases, and its code does not."""

    code: str
    text: str


def coded(code: str, texts: Iterable[str]) -> list[RunWarning]:
    """Return each text as a warning with this code."""
    return [RunWarning(code, text) for text in texts]


def warning_fields(warnings: Iterable[RunWarning]) -> dict[str, list[str]]:
    """Return the two keys of a summary or a plan that hold its warnings, each warning once."""
    distinct = list(dict.fromkeys(warnings))
    return {"warnings": [each.text for each in distinct], "warning_codes": [each.code for each in distinct]}


def warnings_in(summary: Mapping[str, Any]) -> list[RunWarning]:
    return [RunWarning(*fields) for fields in zip(summary["warning_codes"], summary["warnings"], strict=True)]


def with_warnings(summary: Mapping[str, Any], more: Iterable[RunWarning]) -> dict[str, Any]:
    """Return a summary with further warnings after its own."""
    return {**summary, **warning_fields([*warnings_in(summary), *more])}
