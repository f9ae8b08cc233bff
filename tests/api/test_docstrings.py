"""The docstrings of the public names, from which the API reference is made."""

import doctest
import functools
import inspect
import re

import pytest

import quasilink


def section(docstring, title):
    """Return the indented lines under a Google-style heading, or "" if there is none."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", docstring + "\n", re.MULTILINE)
    return found[1] if found else ""


def public_members(cls):
    """Yield the methods and properties that quasilink defines for a class, with those that it inherits."""
    for base in cls.__mro__:
        if base is not cls and (not base.__module__.startswith("quasilink") or cls is quasilink.Scenario):
            continue
        for name, member in vars(base).items():
            if isinstance(member, staticmethod | classmethod):
                member = member.__func__
            is_method = inspect.isfunction(member) and member.__module__.startswith("quasilink")
            if not name.startswith("_") and (is_method or isinstance(member, property | functools.cached_property)):
                yield name, member


def arguments(documented):
    if inspect.isclass(documented) and (issubclass(documented, Exception) or documented is quasilink.Scenario):
        return []  # an error takes only its message, and docs/keys.md has a scenario's keys
    if not callable(documented):
        return []
    return [name for name in inspect.signature(documented).parameters if name not in ("self", "cls")]


def omissions(name, documented):
    docstring = inspect.cleandoc(documented.__doc__ or "")
    if not docstring:
        yield f"{name} has no docstring"
    if ":meta private:" in docstring:
        return
    described = re.findall(r"^    \*{0,2}(\w+): ", section(docstring, "Args"), re.MULTILINE)
    if described != arguments(documented):
        yield f"{name} takes {arguments(documented)}, and documents {described}"
    has_result = inspect.isfunction(documented) and documented.__annotations__["return"] is not None
    if has_result and not section(docstring, "Returns"):
        yield f"{name} does not say what it returns"


def test_every_public_name_has_an_example_and_documents_its_arguments():
    problems = []
    for name in quasilink.__all__:
        public = getattr(quasilink, name)
        problems += omissions(name, public)
        if ">>> " not in section(inspect.cleandoc(public.__doc__ or ""), "Examples"):
            problems.append(f"{name} has no example")
        if inspect.isclass(public):
            for member_name, member in public_members(public):
                problems += omissions(f"{name}.{member_name}", member)
    assert problems == []


@pytest.mark.slow
@pytest.mark.parametrize("name", quasilink.__all__)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = getattr(quasilink, name).__doc__
    example = doctest.DocTestParser().get_doctest(docstring, {"__name__": "__main__"}, name, None, None)
    report = []
    results = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert results.attempted
    assert not results.failed, "".join(report)
