import json

import pytest
from support import warns

from quasilink import ScenarioError
from quasilink.scenarios.readers.delays import read_delays


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, unit=None, encoding="utf-8"):
        (tmp_path / "delays.csv").write_bytes(text.encode(encoding))
        return read_delays(tmp_path / "delays.csv", column, unit).delays

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("delay_ms\n1.5\n0.25\n", {}),
        ("n,delay\n-,ms\n1,1.5\n2,0.25\n", {}),
        ("Link delays\nrtt_ms\n3\n0.5\n", {}),
        ("seq,delay_ms\n1,1.5\n2,0.25\nTotal,1.75\nMittel,0.9\n", {}),
        ("what,delay_ms\ncount,2\na,1.5\nb,0.25\n", {}),
        ("seq,jitter_ms,owd_ms,rtt_ms\n1,9,1.5,9\n2,9,0.25,9\n", {}),
        ("seq,latencySeconds\n1,0.0015\n2,0.00025\n", {}),
        ("0\n1.5\n0.25\n", {"unit": "ms"}),
        (",0\n0,1.5\n1,0.25\n", {"unit": "ms"}),
        ("Latency (ms) to US East\n1.5\n0.25\n", {}),
        ("latency_ms_us_east\n1.5\n0.25\n", {"unit": "ms"}),
        ("frame.time_relative,icmp.resptime\n0.0,\n0.003,3.0\n1.0,\n1.0005,0.5\n", {}),
        ('"frame.number","tcp.analysis.ack_rtt"\n"1",""\n"2","0.003000000"\n"3","0.000500000"\n', {}),
        ("1.5 ms\n250us\n", {}),
        ("1.5\n0.25\n", {"unit": "ms"}),
        ("delay (ms)\r\n1,5\r\n0,25\r\n", {}),
        ("Measured on 3 May\n\nn;Delay [µs]\n1;1500,0\n\n2;250\n", {"encoding": "cp1252"}),
        ("sep=;\nn;delay_ms;\n1;1,5;\n2;0,25;\n", {"encoding": "utf-16"}),
        ('# ping\nn,latency_ms\n1,"1,5"\n2,"0,25"\n', {}),
        ("there_ms\tback_ms\n9\t1.5\n9\t0.25\n", {"column": "Back_ms"}),
    ],
)
def test_delays_as_people_save_them(read, text, options):
    assert read(text, **options) == [1_500_000_000, 250_000_000]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("delay\n1.5\n", {}, ":2: .*no unit"),
        ("latency_ms_us_east\n80\n", {}, "could be in ms or us"),
        ("delay_us\n1,500\n2,250\n", {}, "decimals or thousands"),
        ("n,delay_ms\n1,1,5\n", {}, ":2: more cells than the heading"),
        ("a_ms,b_ms\n1,2\n", {}, "name it with `column`"),
        ("delay_ms\n1\n-2\n", {}, ":3: .*negative"),
        ("delay_ms\nNaN\n-1\n", {}, "every probe was lost"),
        ("seq,latency_seconds\n1,0.012\n", {"unit": "ms"}, "is in s"),
        ("Lab link\n1,123\n2,98\n3,123\n", {"unit": "ms"}, "may follow a row's number"),
        ("seq,time_ms,jitter_ms\n1,12,0.4\n", {}, "name it with `column`"),
        ("a : 1.0 2.0\nb : 3.0 -\n", {}, "its hosts are a, b"),
        ('[{"prb_id": 1, "type": "dns"}]', {}, "only ping"),
        ('{"round_trips": [', {}, "cut short"),
        ("delay_ms\n1\n", {"unit": "us"}, "is in ms"),
        ("delay_ms\n#DIV/0!\n1\n", {}, ":2: .*not a finite"),
        ("delay\nabout 1.5\n1\n", {"unit": "ms"}, ":2: .*not a finite"),
        ("1,5\n2,7\n", {"unit": "ms"}, "part columns or mark decimals"),
        ("delay_ms\n", {}, "no delays"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(read, text, options, message):
    with pytest.raises(ScenarioError, match=message):
        read(text, **options)


def irtt_trip(rtt):
    return {"lost": "false", "delay": {"rtt": rtt, "send": rtt // 2}} if rtt else {"lost": "true", "delay": {}}


ATLAS = [
    {"type": "ping", "prb_id": 7, "timestamp": 2, "result": [{"rtt": 9.0}, {"rtt": 99, "dup": 1}, {"error": "no"}]},
    {"type": "ping", "prb_id": 7, "timestamp": 1, "result": [{"rtt": 12.0}, {"x": "*"}]},
]
TOOLS = {
    "ping": """PING lab (192.0.2.1) 56(84) bytes of data.
64 bytes from 192.0.2.1: icmp_seq=1 ttl=57 time=12.0 ms
From 192.0.2.9 icmp_seq=2 Destination Host Unreachable
64 bytes from 192.0.2.1: icmp_seq=3 ttl=57 time=9,00 ms
64 bytes from 192.0.2.1: icmp_seq=3 ttl=57 time=99 ms (DUP!)

--- lab ping statistics ---
4 packets transmitted, 2 received, 50% packet loss, time 3003ms
rtt min/avg/max/mdev = 9.000/10.500/12.000/1.500 ms
""",
    "ping on macOS": """PING lab (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: icmp_seq=0 ttl=57 time=12.000 ms
Request timeout for icmp_seq 1
64 bytes from 192.0.2.1: icmp_seq=2 ttl=57 time=9.000 ms
Request timeout for icmp_seq 3
""",
    "ping on Windows": """\r
Pinging 192.0.2.1 with 32 bytes of data:\r
Reply from 192.0.2.1: bytes=32 time=12ms TTL=57\r
Request timed out.\r
Antwort von 192.0.2.1: Bytes=32 Zeit=9ms TTL=57\r
Reply from 192.0.2.9: Destination host unreachable.\r
\r
Ping statistics for 192.0.2.1:\r
    Minimum = 9ms, Maximum = 12ms, Average = 10ms\r
""",
    "fping": """lab : [0], 64 bytes, 12.0 ms (12.0 avg, 0% loss)
lab : [2], 64 bytes, 9.00 ms (10.5 avg, 33% loss)
lab : [3], timed out (10.5 avg, 50% loss)

lab : xmt/rcv/%loss = 4/2/50%, min/avg/max = 9.00/10.5/12.0
""",
    "fping -C": "lab : 12.0 - 9.00 -\n",
    "irtt": """[Connected] connection established
seq=0 rtt=12ms rd=7ms sd=5ms ipdv=n/a
seq=2 rtt=9000µs rd=5ms sd=4ms ipdv=n/a
 packets sent/received: 4/2 (50.00% loss)
""",
    "irtt's JSON": json.dumps({"round_trips": list(map(irtt_trip, [12 * 10**6, 0, 9 * 10**6, 0]))}),
    "RIPE Atlas": json.dumps(ATLAS),
    "RIPE Atlas, line by line": "\n".join(map(json.dumps, ATLAS)),
    "tshark": "icmp.seq,icmp.resptime,icmp.no_resp\n1,,\n1,12.0,\n2,,1\n3,,\n3,9.0,\n4,,1\n",
    "a script": "seq,rtt_ms\n1,12\n2,timeout\n3,9\n4,\n",
    "pandas": 'round_trip_ms\n12.0\n""\n9.0\nNaN\n',
    "one way": "delay_ms\n6\n*\n4.5\n-1\n",
}


@pytest.mark.parametrize("tool", TOOLS)
def test_round_trips_are_halved_and_lost_probes_kept(read, tool):
    assert read(TOOLS[tool]) == [6 * 10**9, None, 45 * 10**8, None]


def test_irtt_gives_one_way_times_too(read):
    assert read(TOOLS["irtt"], "send") == [5 * 10**9, None, 4 * 10**9, None]
    assert read(TOOLS["irtt's JSON"], "send") == [6 * 10**9, None, 45 * 10**8, None]


def test_a_lost_probe_drops_its_message_and_the_run_says_what_it_read(run, tmp_path):
    (tmp_path / "ping.txt").write_text(TOOLS["ping"])
    link = {"latency": "0 s", "jitter": {"replay": {"file": tmp_path / "ping.txt"}}}
    summary = run({"link": link}).summary
    assert summary["messages"]["dropped"] == pytest.approx(summary["messages"]["sent"] / 2, abs=1)
    assert summary["latency"]["message"]["p99"] == 0.006 and summary["shots"]["lost"] == 0
    assert warns(summary, "ping.txt: ping was read as round trips, and halved to 2 delays of 4.5 ms to 6 ms")
    assert "2 lost probes" in summary["delay_files"][0]
    whole = run({"link": link, "link.jitter.replay.round_trip": False}).summary
    assert whole["latency"]["message"]["p99"] == 0.012


@pytest.mark.parametrize(
    "text",
    [
        "time,delay_ms\n12:00:01,2\n12:00:02,\n12:00:03,3\nexported by the lab's script\n",
        "```\nseq,delay_ms\n1,2\n2\n3,3\n```\n",
        "64 bytes from h: icmp_seq=1 time=\x1b[32m4\x1b[0m ms\n64 bytes from h: icmp_seq=3 time=6 ms\n",
    ],
)
def test_notes_and_colours_are_no_lost_probes(text, tmp_path):
    (path := tmp_path / "delays.txt").write_text(text)
    assert read_delays(path, None, None).delays == [2 * 10**9, None, 3 * 10**9]
