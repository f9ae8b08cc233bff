"""The modules that a user's protocol imports from its own folder."""

import ast
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

__all__ = ["importable", "local_modules"]

_NEVER_LOCAL = {"quasilink", "numpy", "qiskit", *sys.stdlib_module_names}  # never taken from beside a protocol


def _imported(file: Path) -> Iterator[str]:
    """Yield the top-level name of each module that a file imports."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return  # it is reported when the file is executed
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def local_modules(protocol: Path) -> dict[str, Path]:
    """Return the files that a protocol imports from its folder, by relative path, without executing any.

    A package is included whole.
    """
    folder = protocol.parent
    found = dict[str, Path]()
    unread = [protocol]
    while unread:
        for name in set(_imported(unread.pop())) - _NEVER_LOCAL:
            package = (folder / name).rglob("*.py") if (folder / name / "__init__.py").is_file() else ()
            for file in {folder / f"{name}.py", *package} - {protocol, *found.values()}:
                if file.is_file():
                    found[file.relative_to(folder).as_posix()] = file
                    unread.append(file)
    return dict(sorted(found.items()))


@contextlib.contextmanager
def importable(protocol: Path) -> Iterator[None]:
    """Let a protocol import its local modules afresh, and afterwards restore any modules that they shadowed."""
    names = {name.partition("/")[0].removesuffix(".py") for name in local_modules(protocol)}

    def take_out() -> dict[str, object]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in names}

    shadowed = take_out()
    path = list(sys.path)
    dont_write_bytecode_before = sys.dont_write_bytecode
    if names:
        sys.path.insert(0, str(protocol.parent))
    sys.dont_write_bytecode = True
    sys.path_importer_cache.pop(str(protocol.parent), None)
    try:
        yield
    finally:
        take_out()
        sys.modules.update(shadowed)  # type: ignore[arg-type]
        sys.dont_write_bytecode = dont_write_bytecode_before
        if names:
            sys.path[:] = path
