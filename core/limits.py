"""Every size beyond which quasilink refuses at once. docs/scenarios.md lists them."""

FILE_BYTES = 4 * 2**20
SCENARIO_BYTES = 2**20
NESTING = 32
VALUES = 200_000  # in a scenario, with its aliases written out
SWEEP_POINTS = 10_000
SHOTS = 10**12
BATCH = 1_000_000
WINDOW = 100_000
IN_FLIGHT = 2**23  # batch × window
STATES = 10_000
STRETCHES = 10_000
NODES = 32
CIRCUIT_QUBITS = 62
CIRCUIT_GATES = 100_000
DECOMPOSITIONS = 100  # in one circuit
PROBABILITY_QUBITS = 12
LIVE_QUBITS = 24  # entangled with one another
LIVE_AMPLITUDES = 2**26
COMPILED_QUBITS = 20  # in one shot's joint circuit, on Aer
SIMULATED_DEVICE_QUBITS = 10
COMPILED_CIRCUITS = 20_000
COMPILED_SHOTS = 10_000_000
MESSAGE_BYTES = 16 * 2**20
