"""Entry point of a node or broker process that the network starts.

The process reads its settings as one line of JSON from stdin, writes its address to stdout, and exits with its parent.
"""

import base64
import gc
import json
import os
import select
import sys
import threading
from pathlib import Path

_PARENT_POLL_SECONDS = 0.5
_GC_THRESHOLD = 20_000  # allocations between two collections of the youngest generation


def _die_with_parent(parent: int) -> None:
    # The pipe closes however the parent ends, unless a fork of the parent still holds it.
    while os.getppid() == parent:
        if os.name == "nt" or select.select([0], [], [], _PARENT_POLL_SECONDS)[0]:
            os.read(0, 1)
            break
    os._exit(0)


def main() -> None:
    """Serve as a broker or a node host, as the first command-line argument says."""
    settings = json.loads(sys.stdin.buffer.readline())
    parent = os.getppid()
    # Whatever a protocol prints goes to stderr, since the runner's stdout may be a summary.
    address_pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    from ..protocols.loading.registry import load_protocol
    from .serving import serve

    servicer: object
    if sys.argv[1] == "broker":
        from .broker.broker import Broker

        backend = None
        if settings["backend"]:
            import cloudpickle

            backend = cloudpickle.loads(base64.b64decode(settings["backend"]))
        servicer = Broker(settings["token"], backend)
    else:
        from .host.diagnostics import refuse_debuggers
        from .host.host import Host

        refuse_debuggers()
        file = load_protocol(Path(settings["protocol"])) if settings["protocol"] else None
        servicer = Host(settings["token"], file, reload_per_run=True)
    # Only now: on Windows, NumPy is reported to hang if it loads while a thread reads stdin.
    threading.Thread(target=_die_with_parent, args=(parent,), daemon=True).start()
    server = serve(servicer)
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)
    print(server.address, file=address_pipe, flush=True)
    server.grpc.wait_for_termination()


if __name__ == "__main__":
    main()
