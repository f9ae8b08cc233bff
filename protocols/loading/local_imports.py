"""The modules that a user's protocol imports from its own folder."""

import ast
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

__all__ = ["importable", "local_modules"]

_OURS = {"quasilink", "numpy", "qiskit", *sys.stdlib_module_names}  # never taken from beside a protocol


def _imported(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # it is reported when the file is executed
    for step in ast.walk(tree):
        if isinstance(step, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in step.names)
        elif isinstance(step, ast.ImportFrom) and step.module and not step.level:
            yield step.module.partition(".")[0]


def local_modules(protocol: Path) -> dict[str, Path]:
    """Return those files by their names within the folder, without executing any. A package comes whole."""
    folder = protocol.parent
    found = dict[str, Path]()
    unread = [protocol]
    while unread:
        for name in set(_imported(unread.pop())) - _OURS:
            package = (folder / name).rglob("*.py") if (folder / name / "__init__.py").is_file() else ()
            for file in {folder / f"{name}.py", *package} - {protocol, *found.values()}:
                if file.is_file():
                    found[file.relative_to(folder).as_posix()] = file
                    unread.append(file)
    return dict(sorted(found.items()))


@contextlib.contextmanager
def importable(protocol: Path) -> Iterator[None]:
    """Let a protocol import them afresh, and afterwards put back whatever else had their names."""
    names = {name.partition("/")[0].removesuffix(".py") for name in local_modules(protocol)}

    def take_out() -> dict[str, object]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in names}

    others = take_out()
    path = list(sys.path)
    caching = sys.dont_write_bytecode
    sys.path[:0] = [str(protocol.parent)] * bool(names)
    sys.dont_write_bytecode = True
    sys.path_importer_cache.pop(str(protocol.parent), None)
    try:
        yield
    finally:
        take_out()
        sys.modules.update(others)  # type: ignore[arg-type]
        sys.dont_write_bytecode = caching
        if names:
            sys.path[:] = path
