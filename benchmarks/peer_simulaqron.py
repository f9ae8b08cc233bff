"""SimulaQron teleports |+⟩ between two node processes and measures it in X. Prints shots per second."""

import contextlib
import functools
import json
import os
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path

os.environ["NETQASM_SIMULATOR"] = "simulaqron"

from netqasm.runtime.application import default_app_instance
from netqasm.runtime.settings import Formalism
from netqasm.sdk import EPRSocket, Qubit
from netqasm.sdk.external import NetQASMConnection, Socket
from simulaqron.reactor import reactor
from simulaqron.run.run import run_applications
from simulaqron.settings import simulaqron_settings
from simulaqron.settings.simulaqron_config import SimBackend

SHOTS = int(sys.argv[1])
simulaqron_settings.sim_backend = SimBackend.STABILIZER  # its fastest, and the only one that needs no extra

# It has no setting for this, and would listen on every interface. Its processes are forks, so they inherit the change.
reactor.listenTCP = functools.partial(reactor.listenTCP, interface="127.0.0.1")


def sender() -> None:
    link, pairs = Socket("Alice", "Bob"), EPRSocket("Bob")
    with NetQASMConnection("Alice", epr_sockets=[pairs]) as connection:
        for _ in range(SHOTS):
            near = pairs.create_keep()[0]
            connection.flush()
            state = Qubit(connection)
            state.H()
            state.cnot(near)
            state.H()
            z, x = state.measure(), near.measure()
            connection.flush()
            link.send(f"{int(z)}{int(x)}")
            link.recv()


def receiver() -> float:
    link, pairs, times = Socket("Bob", "Alice"), EPRSocket("Alice"), []
    with NetQASMConnection("Bob", epr_sockets=[pairs]) as connection:
        for _ in range(SHOTS):
            half = pairs.recv_keep()[0]
            connection.flush()
            z, x = map(int, link.recv())
            for gate in [half.X] * x + [half.Z] * z + [half.H]:
                gate()
            result = half.measure()
            connection.flush()
            assert int(result) == 0
            link.send("ack")
            times.append(time.perf_counter())
    return (SHOTS - 1) / (times[-1] - times[0])


def free_ports() -> Iterator[int]:
    """Yield ports below those that the system hands out, which its own outgoing connections could take first."""
    for port in range(20_000, 21_000):
        with contextlib.suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port


# By number: looking up a name takes a thread, whose wake-up its forked processes would steal from each other.
ports = free_ports()
nodes = [
    {name: {f"{kind}_socket": ["127.0.0.1", next(ports)] for kind in ("app", "qnodeos", "vnode")}}
    for name in ("Alice", "Bob")
]
Path("network.json").write_text(json.dumps([{"name": "default", "nodes": nodes, "topology": None}]))
programs = default_app_instance([("Alice", sender), ("Bob", receiver)])
results = run_applications(
    programs, network_cfg="network.json", formalism=Formalism.STAB, use_app_config=False, enable_logging=False
)
print(results[0]["app_Bob"])
