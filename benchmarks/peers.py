"""Other projects, each installed from PyPI into an environment of its own, and run as a process of its own."""

import contextlib
import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

REQUIREMENTS = {
    "sequence": "sequence==0.8.5",
    "qns": "qns==0.2.3",
    "simulaqron": "simulaqron==4.1.2",
    "addon": "qiskit-addon-cutting==0.10.0",
    "qcut": "QCut==2.2.0",
}


def run_peer(name: str, *arguments: object) -> Any:
    """Run peer_<name>.py, and return the JSON on the last line that it prints. A name begins with its project's."""
    project = name.partition("_")[0]
    home = Path(__file__).absolute().parent / ".peers" / project
    python = home / "bin" / "python"
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENTS[project]], check=True)
        (home / "installed").touch()
    script = Path(__file__).absolute().with_name(f"peer_{name}.py")
    with tempfile.TemporaryDirectory() as scratch, Path(scratch, "output").open("w") as output:
        command = [str(python), str(script), *map(str, arguments)]
        environment = os.environ | {"HOME": scratch}  # some write their settings there
        peer = subprocess.Popen(command, cwd=scratch, env=environment, stdout=output, start_new_session=True)
        try:
            if peer.wait(600):
                sys.exit(f"{name} failed with status {peer.returncode}")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(peer.pid, signal.SIGKILL)  # with whatever it started
        return json.loads(Path(scratch, "output").read_text().splitlines()[-1])


def print_table(heading: list[str], rows: list[list[str]]) -> None:
    print(f"\n{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    for row in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
