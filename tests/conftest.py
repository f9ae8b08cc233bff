import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for variable in ("QISKIT_IBM_TOKEN", "QISKIT_IBM_INSTANCE", "QUASILINK_TOKEN"):
    os.environ.pop(variable, None)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import BASE  # noqa: E402

import quasilink  # noqa: E402
from quasilink.sim.processes import Cluster  # noqa: E402
from quasilink.studies.running import runner  # noqa: E402

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as processes:
        yield processes


@pytest.fixture(scope="session")
def run(cluster):
    """Run `support.BASE`, or another scenario, with changes by dotted key, on real processes that are kept."""

    def run(changes=None, base=BASE, out=None, **options):
        return quasilink.Result._of(runner.run(quasilink.load(base, changes), cluster, out, runner.Options(**options)))

    return run
