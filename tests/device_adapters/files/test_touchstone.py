import numpy as np
import pytest

from handsar_devices.errors import InputError
from handsar_devices.files.touchstone import read_network

OPTIONS = "# GHz S RI R 50\n"


def two_port_rows(frequencies_ghz):
    """S21 has the frequency as its real part."""
    return "".join(f"{ghz} 0.1 0 {ghz} 1 0.5 0 0.1 0\n" for ghz in frequencies_ghz)


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_network(tmp_path / name)


@pytest.mark.parametrize("frequencies_ghz", [[11, 12, 13, 1, 2], [5, 4, 3, 2], [1, 2, 3, 2.5, 3, 4]])
@pytest.mark.parametrize("noise", ["", "1 0.5 0.2 10 0.3\n2 0.6 0.2 20 0.3\n"])
def test_rows_after_a_fall_in_frequency_are_kept_and_noise_figures_named(tmp_path, frequencies_ghz, noise):
    network = read(tmp_path, "a.s2p", OPTIONS + two_port_rows(frequencies_ghz) + noise)
    assert network.frequencies_hz / 1e9 == pytest.approx(frequencies_ghz)
    assert network.s[:, 1, 0] == pytest.approx(np.add(frequencies_ghz, 1j))
    assert network.notes == ("The 2 row(s) of noise figures are not used.",) * bool(noise)


def test_a_row_at_zero_and_repeated_sweeps_are_named(tmp_path):
    notes = read(tmp_path, "a.s2p", 2 * (OPTIONS + two_port_rows([0, 1, 2]))).notes
    assert "0 Hz" in notes[0] and "4 rows repeat 2 frequencies" in notes[1]


def test_rows_may_run_over_lines(tmp_path):
    three_ports = "".join(f"{ghz} 1 0 2 0 3 0\n4 0 5 0 6 0\n7 0 8 0 {ghz} 0\n" for ghz in (2, 1))
    assert read(tmp_path, "a.s3p", OPTIONS + three_ports).s[:, 2, 2] == pytest.approx([2, 1])
    header = f"[Version] 2.0\n{OPTIONS}[Number of Ports] 2\n[Reference]\n50 50\n[Matrix Format] Lower\n[Network Data]\n"
    assert read(tmp_path, "a.ts", header + "1 1\n0 2 0\n3 0\n[End]\n").s[0, 1, 1] == 3


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("a.s1p", "1 0.1 0 0.5 0\n" * 9, "5 numbers a row, where one port has 3"),
        ("a.s1p", "1 -20.5\n" * 6, "2 numbers a row, where one port has 3"),
        ("a.s1p", two_port_rows([1, 2, 3]), r"9 numbers a row, where one port has 3; .* \.s2p"),
        ("a.s2p", "1 0.1 0\n2 0.1 0\n3 0.1 0\n", r"3 numbers a row, where two ports have 9; .* \.s1p"),
        ("a.s2p", "1 0.1 0 0.5 0\n" * 9, "5 numbers a row, where two ports have 9"),
        ("a.s2p", two_port_rows([1, 2]) + "3 0.1 0 3 1\n", "line 4 has 5 numbers"),
        ("a.s1p", "1 0.1 0\n2 0.1\n3 0.1 0 7\n", "line 3 has 2 numbers"),
        ("a.s1p", "freq re im\n1 0.1 0\n", "line 2 has 'freq'"),
        ("a.s1p", "1 0.1 0\n# MHz S RI R 50\n2000 0.1 0\n", "two option lines"),
        ("a.s1p", "[Version] 2.0\n[Number of Frequencies] 2\n[Network Data]\n1 0.1 0\n", "declares 2 .* has 1"),
    ],
)
def test_rows_that_do_not_fit_are_refused_by_cause(tmp_path, name, rows, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path, name, OPTIONS + rows)
