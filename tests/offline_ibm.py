"""IBM's real client, down to its HTTP layer, over a stand-in for the service that keeps its jobs in a folder."""

import json
import types

import numpy as np
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

TOKEN = "the-secret-token"


class Api:
    """Takes the place of `RuntimeClient`. The file `fates` says how the next jobs end."""

    _instance = "instance"

    def __init__(self, folder):
        self.folder = folder

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(FakeManilaV2().properties().to_dict(), default=str))

    def backend_status(self, name):
        return {
            "backend_name": name,
            "backend_version": "1.0.0",
            "operational": True,
            "pending_jobs": 0,
            "status_msg": "active",
        }

    def program_run(self, program_id, backend_name, params, **_):
        number = len(list(self.folder.glob("job-*")))
        fate = json.loads((self.folder / "fates").read_text()).get(str(number), "Completed")
        (self.folder / f"job-{number}").write_text(json.dumps({"params": params, "fate": fate}))
        return {"id": f"job-{number}", "backend": backend_name}

    def job_get(self, job_id, **_):
        fate = json.loads((self.folder / job_id).read_text())["fate"]
        if fate == "Unreachable":
            raise ConnectionError(f"no route, with Authorization: {TOKEN}")
        return {"id": job_id, "program": {"id": "executor"}, "state": {"status": fate, "reason": f"it was {fate}"}}

    def job_results(self, job_id):
        from ibm_quantum_schemas.common.tensor import CompressedTensorModel
        from ibm_quantum_schemas.executor import version_2_0 as schema
        from qiskit_aer import AerSimulator
        from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

        job = json.loads((self.folder / job_id).read_text())
        if job["fate"] != "Completed":
            return "no result"
        model = schema.ParamsModel.model_validate(job["params"])
        program, _ = quantum_program_from_2_0(model)
        data, seeds = [], np.random.default_rng(0)
        for item in program.items:
            memories = [
                AerSimulator()
                .run(
                    item.circuit.assign_parameters(values),
                    shots=program.shots,
                    memory=True,
                    seed_simulator=int(seeds.integers(2**40)),
                )
                .result()
                .get_memory()
                for values in item.circuit_arguments
            ]
            bits = np.array([[[bit == "1" for bit in shot[::-1]] for shot in memory] for memory in memories])
            data.append({"results": {"c": CompressedTensorModel.from_numpy(bits)}, "metadata": {}})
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
        self._active_api_client, self._api_clients, self._channel = api, {"instance": api}, "ibm_quantum_platform"
        self._account = types.SimpleNamespace(to_saved_format=lambda: {"token": TOKEN})

    def backend(self, name):
        return self.device

    def usage(self):
        return {}


def backend(folder, fates=None):
    folder.mkdir(exist_ok=True)
    (folder / "fates").write_text(json.dumps(fates or {}))
    configuration, api = FakeManilaV2().configuration(), Api(folder)
    configuration.backend_name = "ibm_offline"
    configuration.supported_instructions = [*configuration.supported_instructions, "if_else"]
    service = Service(api)
    service.device = IBMBackend(configuration, service, api, instance="instance")
    return service.device
