"""IBM's real client, down to its HTTP layer, over a stand-in for the service that keeps its state in a folder.

It is as awkward as the real one. Its credentials hold a lock, and a circuit without parameters has no rows. The device
is recalibrated, loses qubits and is retired. Jobs wait in a queue, are billed though cancelled, are rejected or cut off
at IBM's limits, and are seen only by the instance that submitted them.
"""

import datetime
import json
import types

import numpy as np
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.auth import CloudAuth
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

TOKEN = "the-secret-token"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/offline:offline::"
OTHER_CRN = CRN.replace("offline:offline", "offline:other")
LONGEST_JOB = 3 * 3600
_DEFAULTS = {"fates": {}, "queue": 0, "t2": [1], "dead": [], "retired": False, "rep_delay": 250e-6, "billed": {}}
_DEFAULTS |= {"instructions": 26_800_000}
_COSTS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10, "reset": 17}
_EPOCH = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)


def _read(folder):
    return _DEFAULTS | json.loads((folder / "state").read_text())


def arrange(folder, **changes):
    """Change the service's state.

    `fates` says how jobs end, and `billed` what they cost, by number. `queue` is the polls until one runs, and `t2` a
    factor by day. `dead` lists qubits. `rep_delay` is in seconds, and `instructions` is the limit for one qubit.
    """
    folder.mkdir(exist_ok=True)
    before = _read(folder) if (folder / "state").exists() else _DEFAULTS
    (folder / "state").write_text(json.dumps(before | changes))


def jobs(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("job-*"))]


def _program(job):
    from ibm_quantum_schemas.executor import version_2_0 as schema
    from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

    model = schema.ParamsModel.model_validate(job["params"])
    return model, quantum_program_from_2_0(model)[0]


def instructions(job):
    """The most low-level instructions that a job gives one qubit."""

    def count(circuit, qubit):
        steps = [step for step in circuit.data if qubit in step.qubits]
        blocks = [(step.operation.blocks[0], step.qubits.index(qubit)) for step in steps if step.name == "if_else"]
        return sum(_COSTS.get(step.name, 0) for step in steps) + sum(count(b, b.qubits[n]) for b, n in blocks)

    items = _program(job)[1].items
    used = [[count(item.circuit, qubit) for qubit in item.circuit.qubits] for item in items]
    return max(np.array([item.size() for item in items]) @ (np.array(used) + 50 * (np.array(used) > 0)))


def least_seconds(job, rep_delay):
    program = _program(job)[1]
    return 2 + program.shots * sum(item.size() for item in program.items) * rep_delay


class Api:
    """Takes the place of `RuntimeClient`."""

    def __init__(self, folder, instance):
        self.folder, self.polls, self._instance = folder, 0, instance
        self.auth = CloudAuth(TOKEN, instance)  # it is never asked for a token

    def backend_properties(self, *_, datetime=None, **__):
        if _read(self.folder)["retired"]:
            raise RequestsApiError("there is no such backend", 404)
        properties = json.loads(json.dumps(FakeManilaV2().properties().to_dict(), default=str))
        for qubit in (properties["qubits"][number] for number in _read(self.folder)["dead"]):
            qubit.append(qubit[0] | {"name": "operational", "unit": "", "value": 0})
        factor = _read(self.folder)["t2"][(datetime - _EPOCH).days if datetime else -1]
        for entry in (entry for qubit in properties["qubits"] for entry in qubit if entry["name"] == "T2"):
            entry["value"] *= factor
        return properties

    def backend_status(self, name):
        status = {"backend_name": name, "backend_version": "1.0.0", "operational": True, "status_msg": "active"}
        return status | {"pending_jobs": max(_read(self.folder)["queue"] - self.polls, 0) + 1}

    def cloud_usage(self):
        return {"usage_limit_seconds": 600, "usage_consumed_seconds": 120}

    def program_run(self, program_id, backend_name, params, job_tags, max_execution_time, **_):
        number, state = len(jobs(self.folder)), _read(self.folder)
        job = {
            "params": params,
            "tags": job_tags,
            "max_execution_time": max_execution_time,
            "day": len(state["t2"]) - 1,
            "instance": self._instance,
        }
        if instructions(job) > state["instructions"]:
            job["fate"] = "Failed"
        elif least_seconds(job, state["rep_delay"]) > min(max_execution_time or LONGEST_JOB, LONGEST_JOB):
            job["fate"] = "Cancelled"
        (self.folder / f"job-{number}").write_text(json.dumps(job))
        if state["fates"].get(str(number)) == "Unanswered":
            raise TimeoutError("the answer was lost")
        return {"id": f"job-{number}", "backend": backend_name}

    def job_get(self, job_id, **_):
        state, job = _read(self.folder), json.loads((self.folder / job_id).read_text())
        if job.get("instance", CRN) != self._instance:
            raise RequestsApiError("there is no such job", 404)
        fate = job.get("fate") or state["fates"].get(job_id.removeprefix("job-"), "Completed")
        fate, day = fate.replace("Unanswered", "Completed"), job["day"]
        if fate == "Unreachable":
            raise ConnectionError(f"no route, with Authorization: {TOKEN}")
        self.polls += 1
        status = "Queued" if self.polls <= state["queue"] else fate
        created = (_EPOCH + datetime.timedelta(days=day, hours=1)).isoformat()
        return {"id": job_id, "program": {"id": "executor"}, "created": created} | {
            "state": {"status": status, "reason": f"it was {fate}"}
        }

    def jobs_get(self, job_tags, **_):
        ours = ((n, job) for n, job in enumerate(jobs(self.folder)) if job.get("instance", CRN) == self._instance)
        found = [self.job_get(f"job-{n}") for n, job in ours if job["tags"] == job_tags]
        return {"jobs": found, "count": len(found)}

    def job_metadata(self, job_id):
        state, job = _read(self.folder), json.loads((self.folder / job_id).read_text())
        seconds = state["billed"].get(job_id.removeprefix("job-")) or least_seconds(job, state["rep_delay"])
        return {"usage": {"status": "completed", "qpu_charge_time_seconds": seconds}}

    def job_results(self, job_id):
        from ibm_quantum_schemas.common.tensor import CompressedTensorModel
        from ibm_quantum_schemas.executor import version_2_0 as schema
        from qiskit_aer import AerSimulator

        if self.job_get(job_id)["state"]["status"] != "Completed":
            return "no result"
        model, program = _program(json.loads((self.folder / job_id).read_text()))
        data, seeds = [], np.random.default_rng(int(job_id.removeprefix("job-")))

        def shots(circuit, values):
            options = {"shots": program.shots, "memory": True, "seed_simulator": int(seeds.integers(2**40))}
            memory = AerSimulator().run(circuit.assign_parameters(values), **options).result().get_memory()
            return [[bit == "1" for bit in shot[::-1]] for shot in memory]

        for item in program.items:
            arguments = item.circuit_arguments
            bits = np.array([shots(item.circuit, arguments[index]) for index in np.ndindex(item.shape)])
            tensor = CompressedTensorModel.from_numpy(bits.reshape(*item.shape, *bits.shape[1:]))
            data.append({"results": {"c": tensor}, "metadata": {}})
        given = model.quantum_program
        return schema.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=given.passthrough_data,
            semantic_role=given.semantic_role,
        ).model_dump_json()


class Service(QiskitRuntimeService):
    def __new__(cls, *_):
        return object.__new__(cls)

    def __init__(self, api):
        self._active_api_client, self._api_clients, self._channel = api, {api._instance: api}, "ibm_quantum_platform"
        self._account = types.SimpleNamespace(to_saved_format=lambda: {"token": TOKEN})
        self._all_instances = [
            {"crn": CRN, "name": "our-lab", "plan": "open"},
            {"crn": OTHER_CRN, "name": "teaching", "plan": "open"},
        ]

    def backend(self, name):
        return self.device


def backend(folder, instance=CRN, **changes):
    arrange(folder, **changes)
    configuration, api = FakeManilaV2().configuration(), Api(folder, instance)
    configuration.backend_name = "ibm_offline"
    configuration.supported_instructions = [*configuration.supported_instructions, "if_else"]
    configuration.default_rep_delay = _read(folder)["rep_delay"]
    service = Service(api)
    service.device = IBMBackend(configuration, service, api, instance=instance)
    return service.device
