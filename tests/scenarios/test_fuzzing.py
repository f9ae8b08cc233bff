"""Damaged scenarios and delay files: each is read or refused with a `ScenarioError`, and promptly.

FUZZ_SEEDS=0:5000 draws more of them.
"""

import contextlib
import gzip
import os
import random
import re
import time

import pytest

import quasilink
from quasilink import ScenarioError
from quasilink.scenarios.model.loader import bundled, changed, load_as, parse_settings, plain, points
from quasilink.scenarios.readers.delays import read_delays

SEEDS = range(*map(int, os.environ.get("FUZZ_SEEDS", "0:40").split(":")))
LONGEST = 3  # seconds of processor time for one file

LOGS = [
    "PING lab (192.0.2.1) 56(84) bytes of data.\n64 bytes from 192.0.2.1: icmp_seq=1 ttl=57 time=12.0 ms\n"
    "From 192.0.2.9 icmp_seq=2 Unreachable\n2 packets transmitted, 1 received, 50% packet loss, time 3003ms\n",
    '{"host": "lab", "seq": 1, "ttl": 57, "time": "12.0"}\n{"transmitted": 2, "received": 1}\n',
    "Pinging 192.0.2.1 with 32 bytes of data:\nReply from 192.0.2.1: bytes=32 time<1ms TTL=57\nRequest timed out.\n"
    "Packets: Sent = 2, Received = 1, Lost = 1 (50% loss),\n",
    "lab : [1], 64 bytes, 9.00 ms (9.0 avg, 50% loss)\nlab : xmt/rcv/%loss = 4/1/75%\nlab : 12.0 - 9.00\n",
    "[Connected]\nseq=0 rtt=12ms rd=7ms sd=5ms ipdv=n/a\n packets sent/received: 4/1 (75% loss)\n",
    '{"stats": {"packets_sent": 1, "packets_received": 1}, "round_trips": [{"lost": "false", "delay": {"rtt": 9}}]}',
    '[{"type": "ping", "prb_id": 7, "timestamp": 1, "sent": 2, "rcvd": 1, "result": [{"rtt": 12.0}, {"x": "*"}]}]',
    '{"report": {"hubs": [{"host": "lab", "Loss%": 10, "Avg": 24}]}}',
    "HOST: pc  Loss%  Avg  Best\n  1.|-- gate  0.0%  1.0  1.0\n",
    "Mtr_Version,Hop,Ip,Loss%, ,Avg,\nMTR.0.95,1,gate,0.00,0,1.00\n",
    "icmp.seq,icmp.resptime,icmp.no_resp\n1,,\n1,12.0,\n2,,1\n",
    "Lab link\ntime;delay\n-;ms\n10:00:00;*\n10:00:01;1,5\nTotal;1,5\n",
    'rtt_ms\n12.0\n""\n9.0\n',
]
TYPED = """\
transfer.states: [+, {theta: 45 deg}]
transfer: {observables: X}
fiber: 10 kilometres
link: {jitter.uniform: 2 µs, bandwidth: unlimited, outages: [{start: 1 s, end: inf}]}
interconnect.noise.0.depolarising.fidelity: 90%
nodes: {receiver.t1: .inf, sender: &a {readout: off}, repeater: {<<: *a}}
protocol.options.a.0: none
sweep.link.loss: {from: 0, to: 0.1, points: 2}
sweep: {together: {seed: [1, 2], nodes.receiver.memory: [1, inf]}}
"""
JUNK = [
    *"\n\t ,;:.-=*\"'[]{}%<#|\\&!?0²٣İ∞\0",
    *("none", "off", "inf", "null", "NaN", "-1", "1e999", "1e308", "65535", "999999999", "9" * 5000, "[]", "{}"),
    *(
        ".0",
        ".1.",
        "sweep.",
        "nodes.",
        "together",
        "link",
        "0,5",
        "```",
        "//",
        '"\\ud800"',
        '"\\UFFFFFFFF"',
        "%YAML 3.0\n---\n",
    ),
]


def damaged(text, rng):
    """Return the text with a few of its words or signs replaced, removed, moved or repeated many times."""
    pieces = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(pieces) + 1)
        end = start + rng.choice([0, 1, 1, 2, 8])
        repeated = ["".join(pieces[start:end])[:20] * rng.choice([2, 300])]
        pieces[start:end] = rng.choice(
            [[], [rng.choice(JUNK)], [rng.choice(JUNK)], rng.sample(pieces or JUNK, 1), repeated]
        )
    return "".join(pieces)


@contextlib.contextmanager
def read_or_refused(content):
    start = time.process_time()
    try:
        with contextlib.suppress(ScenarioError):
            yield
    except Exception as error:
        error.add_note(f"for {content!r:.2000}")
        raise
    assert time.process_time() - start < LONGEST, content


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_delay_file(seed, tmp_path):
    rng = random.Random(seed)
    for log in 4 * LOGS:
        content = damaged(log, rng).encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp850", "cp932"]), "replace")
        (tmp_path / "log").write_bytes(rng.choice([content, content, gzip.compress(content)]))
        with read_or_refused(content):
            delays = read_delays(tmp_path / "log", rng.choice([None, None, "lab"]), rng.choice([None, "ms"])).delays
            assert all(delay is None or delay >= 0 for delay in delays)


@pytest.mark.parametrize("key", ["shots", "link.latency", "backend.coherent_error", "transfer.observables"])
@pytest.mark.parametrize("filler", ["\t", " ", "1", "1,"])
def test_a_very_long_value(key, filler):
    with read_or_refused((key, filler)):
        load_as("quickstart", parse_settings([f"{key}=1{filler * 50_000}.?"]), "--set")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_scenario_or_setting(seed, tmp_path):
    rng = random.Random(seed)
    for text in (TYPED, TYPED, rng.choice(list(bundled().values())).read_text()):
        (tmp_path / "s.yaml").write_text(content := damaged(text, rng))
        with read_or_refused(content):
            scenario = quasilink.load(tmp_path / "s.yaml")
            assert plain(quasilink.load(plain(scenario))) == plain(scenario)
            changed(scenario, next(points(scenario)))
    (tmp_path / "s.yaml").write_text(TYPED)
    typed = quasilink.load(tmp_path / "s.yaml")
    for line in TYPED.splitlines():
        with read_or_refused(setting := damaged(line.replace(": ", "=", 1), rng)):
            load_as(typed, parse_settings([setting]), "--set")
