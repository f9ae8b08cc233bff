"""Words, units, spellings and dotted keys, wherever a value can be given."""

import math

import jsonschema
import pytest
from ruamel.yaml import YAML

import quasilink
from quasilink import ScenarioError
from quasilink.core import units
from quasilink.scenarios.experiment.feasibility import prepare
from quasilink.scenarios.model.loader import bundled, changed, dump, load_as, parse_settings, plain, points
from quasilink.scenarios.model.schema import json_schema

ONE = "transfer: {states: '0', observables: Z}\n"
SOURCE = "interconnect: {kind: teleport, generation: {rate: 1 MHz}}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *settings):
        (tmp_path / "s.yaml").write_text(text if "transfer" in text or "circuit" in text else ONE + text)
        return load_as(tmp_path / "s.yaml", parse_settings(settings), "--set")

    return load


def read_by_yaml_1_1(text):
    return YAML(typ="safe", pure=True).load(f"%YAML 1.1\n---\n{text}")


def value_at(scenario, key):
    value = scenario
    for part in key.split("."):
        value = value[int(part)] if part.isdigit() else value[part] if isinstance(value, dict) else getattr(value, part)
    return value


@pytest.fixture(params=["file", "dict", "--set", "changes", "sweep", "sweep in a dict"])
def give(request, load):
    """Give one key its value, as text in YAML, in each of the ways."""

    def give(key, text, rest=""):
        if request.param == "file":
            return load(f"{rest}{key}: {text}")
        if request.param == "dict":
            return quasilink.load(read_by_yaml_1_1(f"{ONE}{rest}{key}: {text}"))
        if request.param == "--set":
            return load(rest, f"{key}={text}")
        if request.param == "changes":
            return quasilink.load(load(rest), read_by_yaml_1_1(f"{key}: {text}"))
        keys = f"{rest}sweep:\n  {key}:\n    - {text}"
        scenario = load(keys) if request.param == "sweep" else quasilink.load(read_by_yaml_1_1(ONE + keys))
        stored = load(dump(plain(scenario)))
        return changed(stored, next(points(stored)))

    return give


@pytest.mark.parametrize(
    ("key", "text", "expected", "rest"),
    [
        ("protocol.purify", "none", None, ""),
        ("protocol.purify", "off", None, ""),
        ("protocol.twirl", "off", "none", ""),
        ("protocol.retransmit", "off", False, ""),
        ("interconnect.noise", "None", [], ""),
        ("interconnect.noise", "[none]", [], ""),
        ("interconnect.loss", "none", 0, "fibre: 50 km\n"),
        ("link.latency", "none", 0, ""),
        ("link.burst", "off", None, ""),
        ("link.bandwidth", "Unlimited", None, ""),
        ("nodes.receiver.t1", ".inf", None, ""),
        ("nodes.receiver.t2", "∞", None, ""),
        ("nodes.receiver.t2", "none", None, "nodes: {receiver: {t1: 1 ms}}\n"),
        ("nodes.receiver.memory", "inf", None, ""),
        ("max_shots", "unlimited", 10**12, ""),
        ("target_error", "off", None, "shots: 5\n"),
        ("description", "none", "none", ""),
        ("link.latency", "5 milliseconds", 5 * 10**9, ""),
        ("link.distance", "10 Kilometres", 10_000, ""),
        ("link.loss", "5 per cent", 0.05, ""),
        ("interconnect.generation.attenuation", "0.3 dB/km", 0.3, SOURCE),
    ],
)
def test_a_typed_value_means_the_same_wherever_it_is_given(give, load, key, text, expected, rest):
    scenario = give(key, text, rest)
    assert value_at(scenario, key) == expected
    assert plain(load(dump(plain(scenario)))) == plain(scenario)


def test_other_spellings_are_stored_in_the_usual_one(give):
    scenario = give("Fiber", "10 km")
    assert plain(scenario)["fibre"] == "10 km"
    assert prepare(scenario).hardware.link("sender", "receiver").least == 50 * 10**6
    noisy = give("interconnect.noise.0.depolarising.fidelity", "0.9")
    assert plain(noisy)["interconnect"]["noise"] == [{"depolarizing": {"fidelity": 0.9}}]


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("shots", "unlimited", "this key cannot be"),
        ("link.latency", ".inf", "or write none"),
        ("nodes.receiver.memory", "none", "or write unlimited"),
        ("expect.lost", "off", "or write unlimited"),
        ("protocol.timeout", "inf", "auto"),
        ("protocol.calibration", "off", "give its `fidelity`"),
        ("protocol.window", "unlimited", "this key cannot be"),
        ("interconnect.resource", "none", "kind: none"),
        ("interconnect.noise.0.depolarizing.fidelity", "none", "this key cannot be"),
        ("faults", "{action: drop, nth: none}", "leave the key out for all"),
        ("nodes.receiver", "{t1: 1 ms, t2: inf}", "at most 2·t1"),
        ("link.loss", "0,05 %", "comma"),
        ("link.latency", "1,5 ms", "comma"),
        ("link.jitter", "1,5 ms", "comma"),
        ("backend.coherent_error", "0,5 deg", "comma"),
        ("interconnect.noise.0.kraus.0.0.0", "0,6j", "comma"),
    ],
)
def test_a_value_without_one_meaning_is_refused_wherever_it_is_given(give, key, text, message):
    with pytest.raises(ScenarioError, match=message):
        give(key, text)


def test_a_word_overrides_what_a_node_or_an_edge_would_inherit(load):
    keys = "link: {bandwidth: 1 Mbps, jitter: 1 ms}\nnodes: {receiver: {t1: 1 ms}, node1: {t1: inf}}\n"
    edge = "pairs: {between: [sender, receiver], link: {bandwidth: inf, jitter: off}, interconnect: none}"
    scenario = load(dump(plain(load(keys + edge))))
    assert scenario.nodes["receiver"].merged(scenario.nodes["node1"]).decay.t1 == math.inf
    assert scenario.link.merged(scenario.pairs[0].link).steady
    assert scenario.pairs[0].interconnect.kind == "none"


def test_a_word_takes_the_place_of_an_alternative_only_if_it_is_a_value(load):
    assert load("shots: 5", "target_error=none").shots == 5
    assert load("link: {distance: 1 km}", "link.latency=none").link.least == 0
    assert load("link: {outages: {duration: 1 s}}", "link.outages.0.end=inf").link.outages[0].stop == math.inf
    assert load("interconnect: none", "interconnect.delay=1 ms").interconnect.kind == "none"


@pytest.mark.parametrize(
    ("dimension", "expected", "texts"),
    [
        (units.TIME, 2 * 10**6, ["2 µs", "2 microseconds", "2 micro-seconds", "2 µsec", "2000 Nanosecs"]),
        (units.TIME, 86_400 * 10**12, ["1 day", "24 hours", "24hrs", "1440 minutes", "86400 secs"]),
        (units.LENGTH, 1000, ["1 kilometre", "1 kilometer", "1000 metres", "1000 Meters"]),
        (units.RATE, 10**6, ["1 megahertz", "1000 kilohertz", "1e6/s", "1e6 per second"]),
        (units.BANDWIDTH, 8 * 10**6, ["8 megabits per second", "1 megabyte/sec", "8 Mbit / s", "8e-6 Tbps"]),
        (units.ATTENUATION, 2, ["2 dB/km", "2db / km", "2 decibels per kilometre", "0.002 dB/m"]),
    ],
)
def test_units_written_out(dimension, expected, texts):
    assert [units.quantity(text, dimension) for text in texts] == [expected] * len(texts)


@pytest.mark.parametrize(("text", "dimension"), [("1 millihertz", units.RATE), ("3 dB", units.ATTENUATION)])
def test_a_unit_that_only_resembles_one_is_refused(text, dimension):
    with pytest.raises(ValueError, match="unknown unit"):
        units.quantity(text, dimension)


def test_a_range_and_a_files_unit_may_be_written_out(load, tmp_path):
    swept = load(f"{SOURCE}sweep.interconnect.generation.attenuation: {{from: 0.1 dB/km, to: 0.3 dB/km, points: 3}}")
    assert [changed(swept, point).interconnect.generation.attenuation for point in points(swept)] == [0.1, 0.2, 0.3]
    (tmp_path / "d.csv").write_text("delay\n3\n")
    assert load("link.jitter.replay: {file: d.csv, unit: microseconds}").link.jitter.longest == 3 * 10**6


@pytest.mark.parametrize(
    ("dotted", "nested"),
    [
        ("link.loss: 0.1\nlink: {latency: 5 ms}", "link: {loss: 0.1, latency: 5 ms}"),
        ("link:\nlink.loss: 0.1", "link: {loss: 0.1}"),
        (
            "link: {jitter.normal.mean: 1 ms}\nLink.Jitter: {normal.std: 2 ms}",
            "link: {jitter: {normal: {mean: 1 ms, std: 2 ms}}}",
        ),
        ("backend: fake_fez\nbackend.qubits: [1, 2]", "backend: {name: fake_fez, qubits: [1, 2]}"),
        ("faults.1.action: drop\nfaults[0].action: duplicate", "faults: [{action: duplicate}, {action: drop}]"),
        ("faults: [{action: drop}]\nfaults.0.nth: 2", "faults: {action: drop, nth: 2}"),
        ("nodes: {Bob.t1: 1 ms}\nnodes.bob.memory: 2", "nodes: {Bob: {t1: 1 ms, memory: 2}}"),
        ("nodes.lab.a.t1: 1 ms", "nodes: {lab.a: {t1: 1 ms}}"),
        ("nodes.1.readout.one: 0.1", "nodes: {'1': {readout: {one: 0.1}}}"),
        ("protocol.options.Fiber.a: none", "protocol: {options: {Fiber: {a: none}}}"),
        ("sweep.link.loss: [0, 0.1]\nsweep: {seed: [1]}", "sweep: {seed: [1], link.loss: [0, 0.1]}"),
    ],
)
def test_dotted_keys_mix_with_nested_ones(load, dotted, nested):
    assert plain(load(dotted)) == plain(load(nested))


def test_names_and_options_keep_their_dots_and_spelling(load):
    scenario = load("nodes: {q.memory: {t1: 1 ms}, fiber: {}}\nprotocol: {options: {a.b: off, fiber: inf}}")
    assert (list(scenario.nodes), scenario.protocol.options) == (["q.memory", "fiber"], {"a.b": "off", "fiber": "inf"})


def test_a_setting_replaces_a_dotted_key(load):
    assert load("link.latency: 5 ms", "link.distance=1 km").link.least == 5 * 10**6
    assert load("fiber: 5 km", "fibre=1 km").fibre == 1000
    assert load("", "link={jitter.uniform: 1 ms}", "link.jitter.uniform=2 ms").link.jitter.uniform == 2 * 10**9
    assert load("sweep: {Link.Loss: [0]}", "sweep.link.loss=[0.5]").sweep == {"Link.Loss": [0.5]}
    assert load("sweep: {shots: [1, 2]}", "sweep.shots.1=5").sweep == {"shots": [1, 5]}


@pytest.mark.parametrize("name", ["hostile-link", "repeater", "latency"])
def test_a_scenario_may_be_all_dotted_keys(name):
    def flattened(value, key):
        if not (value and isinstance(value, dict | list)) or key.startswith("sweep."):
            return {key: value}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {
            path: leaf for part, item in items for path, leaf in flattened(item, f"{key}.{part}".lstrip(".")).items()
        }

    data = plain(quasilink.load(bundled()[name]))
    assert plain(quasilink.load(flattened(data, ""))) == data
    assert jsonschema.Draft202012Validator(json_schema()).is_valid(flattened(data, ""))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("link: {latency: 1 ms}\nlink.latency: 1 ms", [], r":3: link\.latency: the key is repeated"),
        ("fibre: 1 km\nfiber: 2 km", [], ":3: fibre: the key is repeated"),
        ("link: {jitter: 1 ms}\nlink.jitter.uniform: 2 ms", [], "repeated"),
        ("interconnect: {noise: none}\ninterconnect.noise.0.pauli.x: 0.1", [], "repeated"),
        ("sweep: {fibre: [1 km], fiber: [2 km]}", [], "swept twice"),
        ("interconnect.fidelity: 0.9", [], "unknown key; the noise sets it"),
        ("faults.1.action: drop", [], ":2: faults: .*without gaps"),
        ("seed: 1\nlink.latancy: 1 ms", [], r':3: link\.latancy: unknown key; did you mean "latency"'),
        ("link: {loss: 0}\nlink.latency: 5", [], r":3: link\.latency: .*no unit"),
        ("nodes.receiver.t3: 1 ms", [], r":2: nodes\.receiver\.t3: unknown key"),
        ("seed: 1\nfiber: 5", [], ":3: fibre: .*no unit"),
        ("link: {loss: 0,05}", [], ':2: a comma ends a value, so "0,05"'),
        ("link: {latency: 1,5 ms, loss: 0}", [], ':2: a comma ends a value, so "1,5 ms"'),
        ("", ["link={loss: 0,05}"], "comma"),
        ("sweep.link.latency: [0,5 ms]", [], "comma"),
        ("sweep:\n  link.loss:\n    from: 0,1\n    to: 1\n    points: 2", [], "comma"),
        ("interconnect: {noise: {rotation: {angle: 1, axis: [0,5, 0, 1]}}}", [], "three numbers.*comma"),
        ("transfer: {states: {amplitudes: [0,6, 0,8]}, observables: Z}", [], "4 amplitudes.*comma"),
        ("transfer:\n  states: '0'\n  observables: 0,5*Z", [], "comma"),
    ],
)
def test_a_key_that_is_repeated_or_mistyped_is_named_with_its_line(load, text, settings, message):
    with pytest.raises(ScenarioError, match=message):
        load(text, *settings)


def test_of_two_settings_for_one_key_the_last_wins(load):
    assert load("", "seed=1", "seed=2").seed == 2
    assert load("", "seed=1", "Seed=3").seed == 3
