import pytest

from quasilink import ScenarioError
from quasilink.scenarios.readers.delays import read_delays


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, unit=None, encoding="utf-8"):
        (tmp_path / "delays.csv").write_bytes(text.encode(encoding))
        return read_delays(tmp_path / "delays.csv", column, unit)

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("delay_ms\n1.5\n0.25\n", {}),
        ("n,delay\n-,ms\n1,1.5\n2,0.25\n", {}),
        ("Link delays\nrtt_ms\n1.5\n0.25\n", {}),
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
        ("delay_us\n1,500\n2,250\n", {}, "decimals or thousands"),
        ("n,delay_ms\n1,1,5\n", {}, ":2: more cells than the heading"),
        ("a_ms,b_ms\n1,2\n", {}, "name it with `column`"),
        ("delay_ms\n1\n-2\n", {}, ":3: .*negative"),
        ("delay_ms\n1\nNaN\n", {}, ":3: .*not a finite"),
        ("delay\nNaN\n1\n", {"unit": "us"}, ":2: .*not a finite"),
        ("delay_ms\n1\n", {"unit": "us"}, "is in ms"),
        ("delay_ms\n#DIV/0!\n1\n", {}, ":2: .*not a finite"),
        ("delay\nabout 1.5\n1\n", {"unit": "ms"}, ":2: .*not a finite"),
        ("n,delay_ms\n1,\n2,1\n", {}, ":2: the delay is missing"),
        ("1,5\n2,7\n", {"unit": "ms"}, "part columns or mark decimals"),
        ("delay_ms\n", {}, "no delays"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(read, text, options, message):
    with pytest.raises(ScenarioError, match=message):
        read(text, **options)
