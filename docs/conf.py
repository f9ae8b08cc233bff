"""Sphinx's settings for `make docs`."""

import re
from typing import Any

project = "quasilink"
html_title = "quasilink"
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3

default_role = "code"  # docstrings mark code with single backticks, as Markdown does
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True


def _escape_kets(app: Any, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """In reStructuredText, the bar of |0⟩ would begin a substitution."""
    lines[:] = [re.sub(r"\|(?=[^|`\s]*⟩)", r"\\|", line) if ">>>" not in line else line for line in lines]


def _link_to_repository_files(app: Any, relative_path: object, parent: str, content: list[str]) -> None:
    """The README's links to files outside the manual are relative to the repository's root."""
    content[0] = re.sub(r"\]\((?!docs/|#|https?:)", "](../", content[0])


def _skip_tuple_fields(app: Any, what: str, name: str, obj: object, skip: bool, options: object) -> bool | None:
    """A named tuple's fields are described under its Args; their own docstrings only give their positions."""
    return True if (obj.__doc__ or "").startswith("Alias for field number") else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _escape_kets)
    app.connect("autodoc-skip-member", _skip_tuple_fields)
    app.connect("include-read", _link_to_repository_files)
