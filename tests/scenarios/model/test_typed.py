"""Values as people type them, and the JSON Schema's agreement with the loader."""

import copy
import math

import combinations
import jsonschema
import pytest
from ruamel.yaml import YAML
from support import BASE, command, warns

import quasilink
from quasilink import ScenarioError
from quasilink.core import units
from quasilink.scenarios.experiment.compilation import compile_scenario
from quasilink.scenarios.model.loader import bundled, dump, plain, points
from quasilink.scenarios.model.schema import json_schema
from quasilink.theory.observables import parse_observable

ONE = "transfer: {states: '0', observables: Z}\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "s.yaml").write_text(text)
        return quasilink.load(tmp_path / "s.yaml")

    return load


@pytest.mark.parametrize("text", ["pi/4", "π / 4", "0.25pi", "45 deg", "45°", "pi*2^-2", "0.7853981633974483 rad"])
def test_angles(text):
    assert units.angle(text) == math.pi / 4


@pytest.mark.parametrize("text", ["pi/0", "__import__('os')/2", "9**9**9", "sqrt(-1)", "2 pies", "1k"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="number"):
        units.angle(text)


def test_counts_and_bandwidths():
    assert [units.count(text) for text in ("10k", "2.5 K", "1M")] == [10_000, 2500, 10**6]
    rates = ("8 Mb/s", "8 Mbps", "8 MBPS", "8 mbit/s", "1 MBps", "1 MB/s", "1000 kByte/s")
    assert {units.quantity(text, units.BANDWIDTH) for text in rates} == {8 * 10**6}
    for text in ("1m", "1.0005k"):
        with pytest.raises(ValueError, match="not a whole number"):
            units.count(text)


def test_kets_and_typographic_quotes(load):
    scenario = load("description: “a” \ntransfer:\n  “states”: [|0>, '|1⟩', “+”, ‘-’]\n  observables: „Z“\n")
    assert (scenario.description, scenario.transfer.states, scenario.transfer.observables) == ("“a”", [*"01+-"], ["Z"])


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Z0 Z3", {"ZIIZ": 1}),
        ("0.5 x1*Y_2 - Z(0) + 2", {"IYXI": 0.5, "IIIZ": -1, "IIII": 2}),
        ("-1.5 + (0.5+0j)*XXII + (-1e-1-0j) Z3", {"IIII": -1.5, "XXII": 0.5, "ZIII": -0.1}),
    ],
)
def test_observables_by_their_qubits(text, terms):
    assert parse_observable(text, 4) == terms


@pytest.mark.parametrize(("text", "message"), [("Z4", "the last is 3"), ("Z0 X0", "twice"), ("(1+1j)*Z0", "Hermitian")])
def test_what_is_wrong_with_such_an_observable(text, message):
    with pytest.raises(ScenarioError, match=message):
        quasilink.load({"transfer": {"qubits": 4, "states": "0000", "observables": text}})


def test_an_angle_beyond_a_turn_is_pointed_out():
    assert warns(quasilink.plan(BASE, changes={"transfer.states.0.theta": 90}), "for degrees write 90 deg")
    assert not quasilink.plan(BASE, changes={"transfer.states.0.theta": "90 deg"})["warnings"]


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("link.latency: {from: 0 s, to: 1 ms, points: 3}", ["0 s", "500 us", "1 ms"]),
        ("link.latency: {from: 1 us, to: 1 s, points: 3, scale: log}", ["1 us", "1 ms", "1 s"]),
        ("link.loss: {from: 0, to: 0.35, step: 0.1}", [0, 0.1, 0.2, 0.3]),
        ("shots: {from: 1k, to: 10k, points: 3, scale: log}", [1000, 3162, 10_000]),
        ("seed: {from: 3, to: 1, step: -1}", [3, 2, 1]),
        ("shots: [100,200,300]", [100, 200, 300]),
        ("link.jitter: {uniform: 1 ms}", [{"uniform": "1 ms"}]),
    ],
)
def test_ranges(load, sweep, values):
    assert list(load(f"{ONE}sweep:\n  {sweep}").sweep.values()) == [values]


def test_keys_that_move_together_do_so_in_the_stored_scenario_too(load):
    together = "together: {link.latency: [1 ms, 2 ms], interconnect.delay: {from: 1 ms, to: 2 ms, points: 2}}"
    scenario = load(f"{ONE}sweep:\n  {together}\n  seed: [1, 2]")
    steps = [{"link.latency": t, "interconnect.delay": t, "seed": seed} for t in ("1 ms", "2 ms") for seed in (1, 2)]
    assert list(points(scenario)) == list(points(load(dump(plain(scenario))))) == steps


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("shots: [1,500, 2,500]", "comma"),
        ("shots: [1,000]", "comma"),
        ("link.latency: [0,5 ms, 1,5 ms]", "comma"),
        ("link.latency: {from: 1 ms, to: 2 km, points: 3}", "one kind"),
        ("link.loss: {from: 0, to: 1, points: 3, scale: log}", "above 0"),
        ("link.loss: {from: 0, to: 1, step: 0}", "lead to its end"),
        ("link.loss: {from: 0, to: 1, step: 1e-300}", "lead to its end"),
        ("link.loss: {from: 0, to: 1}", "points or step"),
        ("together: {seed: [1, 2], shots: [1, 2, 3]}", "seed has 2, shots has 3"),
        ("together: {seed: [1, 2]}\n  seed: [3]", "swept twice"),
    ],
)
def test_a_doubtful_sweep_is_refused(load, sweep, message):
    with pytest.raises(ScenarioError, match=rf"s\.yaml:[34]: .*{message}"):
        load(f"{ONE}sweep:\n  {sweep}")


def test_a_path_that_is_set_means_the_current_folder(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "s.yaml").write_text(ONE)
    for name, delay in (("d.csv", 3), ("study/d.csv", 4), ("study/e.csv", 5)):
        (tmp_path / name).write_text(f"rtt_ms\n{2 * delay}\n")
    for name, delay in (("d.csv", 3), ("e.csv", 5)):
        assert (
            f"of {delay} ms"
            in command("plan", "study/s.yaml", "--set", f"link.jitter.replay={name}", cwd=tmp_path).stderr
        )


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(schema := json_schema())
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_takes_the_bundled_and_the_drawn_scenarios(validator, tmp_path):
    drawn = (combinations.scenario(seed, tmp_path)[0] for seed in range(25))
    for keys in [*(YAML(typ="safe").load(path) for path in bundled().values()), *drawn]:
        keys = plain(quasilink.load(keys)) if "definition" in keys.get("circuit", ()) else keys
        assert [error.message for error in validator.iter_errors(keys)] == []


VALUES = [
    None,
    True,
    "no",
    0,
    3,
    -3,
    0.5,
    "0.5",
    "10k",
    "1%",
    "pi/4",
    "45 deg",
    "5 ms",
    "0 s",
    "-5 MS",
    "5 km",
    "1 MHz",
]
VALUES += ["1 MBps", "3 ppm", "Wire Cut", "twelve", [], [2], {}, {"wrong": 1}]
VALUES += [False, "None", "off", "unlimited", ".inf", "5 Milliseconds", "2 kilometres", "1 megabit per second"]
VALUES += ["0.2 dB/km", "5 per cent", "3 parts per million", "10 kilohertz"]
KEYS = [
    *("shots", "Max-Shots", "seed", "time_limit", "link", "link.latency", "link.distance", "link.loss", "link.jitter"),
    *("link.bandwidth", "link.reorder", "link.reverse", "link.outages", "protocol.method", "protocol.retransmit"),
    *("protocol.timeout", "protocol.options", "protocol.calibration.every", "nodes.sender", "nodes.sender.t1"),
    *(
        "nodes.sender.clock_offset",
        "nodes.sender.clock_drift",
        "backend.coherent_error",
        "backend.wait_levels",
        "faults",
    ),
    *("interconnect.noise", "interconnect.resource", "interconnect.generation.rate", "transfer.qubit", "transfer"),
    *("fiber", "interconnect", "protocol.purify", "protocol.twirl", "nodes.sender.memory", "nodes.sender.t2"),
]


@pytest.mark.parametrize("key", KEYS)
def test_the_schema_and_the_loader_agree(validator, key):
    def loads(keys):
        try:
            return bool(quasilink.load(keys))
        except ScenarioError:
            return False

    differing = []
    for value in VALUES:
        keys = holder = copy.deepcopy({"transfer": {"states": "0", "observables": "Z"}})
        *parents, last = key.split(".")
        for parent in parents:
            holder = holder.setdefault(parent, {})
        holder[last] = value
        differing += [value] * (loads(keys) != validator.is_valid(keys))
    assert differing == []


@pytest.mark.parametrize(
    "more",
    [
        {"shots": 5, "target_error": 0.1},
        {"link": {"latency": "1 ms", "Distance": "1 km"}},
        {"link": {"jitter": {"uniform": "1 ms", "normal": {"mean": "1 ms", "std": "1 ms"}}}},
        {"link": {"burst": {"length": 3}}},
    ],
)
def test_the_schema_knows_what_excludes_what(validator, more):
    assert not validator.is_valid({"transfer": BASE["transfer"]} | more)


def test_an_option_takes_the_type_of_its_default(tmp_path):
    (tmp_path / "p.py").write_text(
        "import quasilink\n"
        "async def program(node): ...\n"
        "def protocol(flag=True, gain=1.0, rounds=1, label=''):\n"
        "    return quasilink.Protocol(nodes={'a': program}, estimates={'one': lambda shots: shots['a.x']})\n"
    )
    (tmp_path / "s.yaml").write_text("protocol: {file: p.py, options: {flag: off, gain: +0.5, rounds: +2, label: no}}")
    options = compile_scenario(quasilink.load(tmp_path / "s.yaml", {"seed": 1})).loaded.options
    assert options == {"flag": False, "gain": 0.5, "rounds": 2, "label": "no"}
