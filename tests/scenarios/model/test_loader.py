import codecs
import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BASE

import quasilink
from quasilink import ScenarioError
from quasilink.scenarios.experiment.feasibility import prepare
from quasilink.scenarios.model.loader import bundled, dump, parse_settings, plain

CLEAN = """\
seed: 1
shots: 100000
transfer: {qubits: 2, states: ["01", "+r"], observables: ["XZ"]}
protocol: {twirl: "none", retransmit: false, coordination: shared-counter}
link: {latency: "500 us", loss: 0.01}
"""
CASUAL = """\
# größe
Seed: 1
SHOTS: 1e5
transfer :
  qubits: 2
  states: [01, + R]
  observables: x z\t
protocol: {twirl: None, retransmit: no, Coordination: Shared_Counter}
link:
  latency: 500µs
  loss: 1%
nodes:
"""


@pytest.fixture
def read(tmp_path):
    def read(content, changes=None):
        path = tmp_path / "mon étude.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return quasilink.load(path, changes)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_people_type_and_save_it_gives_the_clean_files_scenario(read, encoding, newline):
    casual, clean = plain(read(CASUAL.replace("\n", newline).encode(encoding))), plain(read(CLEAN))
    assert casual["transfer"].pop("observables") == ["X Z"] != clean["transfer"].pop("observables")
    assert casual == clean


def test_an_unmarked_code_page_is_not_guessed_where_it_matters(read):
    assert read((CLEAN + "# задержка").encode("cp1251")).seed == 1
    with pytest.raises(ScenarioError, match=r":6: .*save the file as UTF-8"):
        read((CLEAN + "description: задержка").encode("cp1251"))


def test_json_with_tabs_and_yaml_with_anchors(read):
    assert plain(read(json.dumps(BASE, indent="\t"))) == plain(quasilink.load(BASE))
    pasted = "```json\n// a comment\n" + json.dumps(BASE, indent=1).replace("\n", "\n // another\n", 1) + "\n```\n"
    assert plain(read(pasted)) == plain(quasilink.load(BASE))
    nodes = read(CLEAN + "nodes: {sender: &m {t1: 2 ms, t2: 1 ms}, receiver: {<<: *m, t2: 3 ms}}").nodes
    assert (nodes["receiver"].t1, nodes["receiver"].t2) == (2 * 10**9, 3 * 10**9)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            "nodes:\n  receiver:\n    t1: 5",
            r'étude\.yaml:8: nodes\.receiver\.t1: "5" has no unit; write for example "5 ms"',
        ),
        ("interconect: {}", r':6: interconect: unknown key; did you mean "interconnect"\?'),
        ("interconnect: {kind: teleprot}", r'interconnect\.kind: "teleprot" is not known; did you mean "teleport"'),
        ("Shots: 5", r':6: the key "Shots" is repeated; it first stands at .*:2'),
        ("target_error: 0.1", "give shots or target_error, not both"),
        (
            "interconnect:\n  noise:\n    - depolarizing: {fidelity: .nan}",
            r":8: interconnect\.noise\[0\]\.depolarizing\.fidelity: .*not a finite",
        ),
        ("interconnect: {noise: {kraus: [[[1, 0], [0, 0.5]]]}}", "not CPTP"),
        (
            "interconnect: {noise: {random: {fidelity: 0.99, angle: 1}}}",
            r":6: interconnect\.noise\[0\]: .*cannot be reached",
        ),
        ("interconnect: {swaps: 3}", "needs interconnect.kind: teleport"),
        ("nodes: {reciever: {t1: 1 ms}}", 'did you mean "receiver"'),
        ("nodes: {receiver: {t1: 1 ms, t2: 3 ms}}", r"t2: 3 ms is impossible"),
        ("faults: {action: delay}", "delay needs by"),
        ("version: 2", "upgrade quasilink"),
        ("---\nseed: 2", "second document"),
        ("x: [1,\n", r"not valid YAML"),
        ("description: !!python/object/apply:os.getcwd []", "plain data"),
        ("description: " + "[" * 5000, "nesting is deeper"),
        ("description: &a [*a]", "no finished anchor"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(20)),
            "aliases written out",
        ),
        ("sweep: {" + ", ".join(f"k{n}: [1, 2, 3, 4]" for n in range(20)) + "}", "more points than the limit"),
        ("#" * 2**20, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_an_error_names_the_place_and_the_cause(read, extra, message):
    with pytest.raises(ScenarioError, match=message):
        prepare(read(CLEAN + extra))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transfer.states": {"amplitudes": [0, 0]}}, "changes: transfer.states.*cannot be normalised"),
        ({"transfer.states": "01"}, "it has 4 amplitudes"),
        ({"transfer.states": {"haar": 10**9}}, "more than the limit"),
        ({"transfer.qubits": 5}, "limit of 4"),
        ({"transfer.observables": "XX"}, "is on 2 qubits"),
        ({"protocol.batch": 10**7}, "over the limit"),
        ({"interconnect.noise.depolarizing": 1}, "reached by number"),
        ({"protocol.twirl": None}, "twirl"),
        ({"protocol.clock_sync": "1 ms"}, "only coordination: shared-clock"),
    ],
)
def test_bad_changes_are_named(changes, message):
    with pytest.raises(ScenarioError, match=message):
        prepare(quasilink.load(BASE, changes))


def test_a_setting_displaces_its_alternative_and_keeps_a_short_form(read):
    settings = ["link.distance=200 km", "backend.qubits=[3, 2, 1]", "target_error=1%", "transfer.states=10"]
    scenario = read(CLEAN + "backend: fake_fez", parse_settings(settings))
    assert (scenario.link.least, scenario.target_error, scenario.transfer.states) == (10**9, 0.01, ["10"])
    assert (scenario.backend.name, scenario.backend.qubits) == ("fake_fez", [3, 2, 1])


def test_a_pair_and_a_direction_change_only_the_keys_that_they_name():
    pair = {"between": ["Receiver", "sender"], "link": {"latency": "7 ms"}}
    scenario = quasilink.load(BASE, {"link": {"distance": "2 km", "loss": 0.2, "reverse": {"loss": 0}}, "pairs": pair})
    experiment = prepare(quasilink.load(plain(scenario)))
    links = experiment.hardware.link("sender", "receiver"), experiment.hardware.link("receiver", "sender")
    assert [(link.least, link.loss) for link in links] == [(7 * 10**9, 0.2), (7 * 10**9, 0)]


def test_a_pairs_reverse_keeps_the_keys_of_the_links_reverse():
    pair = {"between": ["sender", "receiver"], "link": {"reverse": {"loss": 0.1}}}
    back = prepare(quasilink.load(BASE, {"link.reverse.latency": "7 ms", "pairs": pair})).hardware.link(
        "receiver", "sender"
    )
    assert (back.least, back.loss) == (7 * 10**9, 0.1)


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_is_valid_and_is_stored_without_change(read, name):
    scenario = quasilink.load(name)
    assert prepare(scenario).nodes and scenario.description
    assert plain(read(dump(plain(scenario)))) == plain(scenario)


def paths(data, prefix=()):
    items = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    return [path for key, value in items for path in [(*prefix, key), *paths(value, (*prefix, key))]]


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["1 ms", "-1 s", "1e400", "X"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from(paths(plain(quasilink.load("hostile-link")))), JUNK)
def test_any_value_at_any_key_is_taken_or_refused_with_a_message(path, value):
    try:
        scenario = quasilink.load("hostile-link", {".".join(map(str, path)): value})
        prepare(scenario)
    except ScenarioError as error:
        assert str(error)
    else:
        assert plain(quasilink.load(plain(scenario))) == plain(scenario)


@given(
    st.integers(0, len(CLEAN)), st.binary(max_size=6) | st.sampled_from([codecs.BOM_UTF16, b"&a ", b"*a", b"? ", b"- "])
)
def test_any_damage_to_a_file_is_taken_or_refused_with_a_message(tmp_path_factory, place, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_bytes(CLEAN.encode()[:place] + junk + CLEAN.encode()[place:])
    with contextlib.suppress(ScenarioError):
        assert quasilink.load(path).transfer
