"""A process that the network starts. It reads its orders from stdin, writes its address, and dies with its parent."""

import base64
import gc
import json
import os
import select
import sys
import threading
from pathlib import Path


def _die_with_parent(parent: int) -> None:
    # The pipe closes however the parent ends, unless a fork of the parent still holds it.
    while os.getppid() == parent:
        if os.name == "nt" or select.select([0], [], [], 0.5)[0]:
            os.read(0, 1)
            break
    os._exit(0)


def main() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    parent = os.getppid()
    # Whatever a protocol prints goes to stderr, since the runner's stdout may be a summary.
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    from ..protocols.registry import load_protocol
    from .serving import serve

    servicer: object
    if sys.argv[1] == "broker":
        from .broker.broker import Broker

        backend = None
        if orders["backend"]:
            import cloudpickle

            backend = cloudpickle.loads(base64.b64decode(orders["backend"]))
        servicer = Broker(orders["token"], backend)
    else:
        from .host.diagnostics import refuse_debuggers
        from .host.host import Host

        refuse_debuggers()
        file = load_protocol(Path(orders["protocol"])) if orders["protocol"] else None
        servicer = Host(orders["token"], file, own=True)
    # Only now: on Windows, NumPy is reported to hang if it loads while a thread reads stdin.
    threading.Thread(target=_die_with_parent, args=(parent,), daemon=True).start()
    server = serve(servicer)
    gc.freeze()
    gc.set_threshold(20_000)
    print(server.address, file=answer, flush=True)
    server.grpc.wait_for_termination()


if __name__ == "__main__":
    main()
