"""Users' protocols with planted bugs, and ways to write others."""

import textwrap

HEAD = "import numpy as np\nimport quasilink\n"

# Bob takes any "fix" for the current batch's, so one copy breaks it.
CARELESS = """
async def alice(node):
    for batch in range(4):
        qpu = node.qpu(batch, 200)
        bits = await qpu.measure(*await qpu.entangle("bob"))
        node.send("bob", "fix", batch=batch, bits=bits)
        while not await node.receive("ack", batch=batch, timeout="3 ms"):
            node.send("bob", "fix", batch=batch, bits=bits)

async def bob(node):
    for batch in range(4):
        (half,) = (await node.receive("qubits", batch=batch)).qubits
        fix = await node.receive("fix")
        qpu = node.qpu(batch, 200)
        qpu.gate("x", half, condition=fix.fields["bits"][0])
        node.record(batch, 200, bit=await qpu.measure(half))
        node.send("alice", "ack", batch=batch)

protocol = quasilink.Protocol(
    nodes={"alice": alice, "bob": bob},
    interconnects=[("alice", "bob")],
    estimates={"Z": lambda shots: 1 - 2 * shots["bob.bit"]},
    INVARIANTS
)
"""

# Alice gives a batch up after so many tries, and says nothing. That takes as many faults.
QUITTER = """
def protocol(tries=2):
    async def alice(node):
        for batch in range(3):
            for _ in range(tries):
                node.send("bob", "data", batch=batch)
                if await node.receive("ack", batch=batch, timeout="3 ms"):
                    break

    async def bob(node):
        async def acknowledge():
            async for message in node.listen():
                node.send("alice", "ack", batch=message.batch)
                arrived[message.batch].set()

        arrived = [node.signal(f"batch {batch}") for batch in range(3)]
        node.spawn(acknowledge())
        for batch in range(3):
            await arrived[batch].wait()
            node.record(batch, 1, got=1)

    return quasilink.Protocol(nodes={"alice": alice, "bob": bob})
"""


def custom_scenario(folder, text, **keys):
    """Write a protocol's file, and return a scenario that runs it."""
    (folder / "own.py").write_text(HEAD + textwrap.dedent(text).replace("INVARIANTS", ""))
    return {"seed": 1, "protocol": {"file": str(folder / "own.py")}, **keys}


def two_nodes(alice, bob="pass", fields=""):
    programs = "".join(
        f"async def {name}(node):\n{textwrap.indent(textwrap.dedent(body).strip(), '    ')}\n"
        for name, body in (("alice", alice), ("bob", bob))
    )
    nodes = 'nodes={"alice": alice, "bob": bob}, interconnects=[("alice", "bob")]'
    return f"{programs}protocol = quasilink.Protocol({nodes}, {fields})\n"
