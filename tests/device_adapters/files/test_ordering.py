from pathlib import Path

import numpy as np
import pytest

from handsar_devices.files.ordering import doubt_order, in_numeric_order, read_names


@pytest.mark.parametrize(
    "series",
    [
        "p2 p10 P11",
        "x_-100 x_-5 x_0 x_5 x_100",
        "x_-20 x_-10 x_-5",
        "x-10mm x-5mm x0mm x5mm",
        "x-10 x-5 x+0 x+5 x+10",
        "-10 -9 0 9 10",
        "x=\u221210 x=\u22125 x=5",
        "pos--10 pos--5 pos-0 pos-5 pos-10",
        "xm10 xm5 x0 xp5 xp10",
        "neg10 neg5 pos0 pos5 pos10",
        "scan-1 scan-2 scan-10",
        "scan--1 scan--2 scan--10",
        "scan_-_1 scan_-_2 scan_-_10",
        "2025-01-31-9 2025-01-31-10 2025-02-01-1",
        "31.01.2025_9.5.59 31.01.2025_9.10.00",
        "row1-2 row1-10 row2-1",
        "x_-2.5 x_-2.25 x_-0.5 x_0 x_0.125 x_0.5 x_2.0 x_10",
        "x_-0.50 x_0.05 x_0.10",
        "x_-2,5 x_2,25 x_2,5",
        "x_m2p5 x_m2p25 x_2p25 x_2p5",
        "x_-1.0e-02 x_5.0e-03 x_1.0e-02",
        "1.1 1.2 1.10 2.1",
        "10,5 10,10 10,15 20,5",
        "x-5_y-5 x-5_y5 x5_y-5 x5_y5",
        "y-10/p9 y-10/p10 y-5/p1 y5/p1",
    ],
)
def test_names_rise_by_their_numbers(series):
    paths = [Path("/run-7", f"{name}.s1p") for name in series.split()]
    shuffled = [paths[place] for place in np.random.default_rng(0).permutation(len(paths))]
    assert in_numeric_order(shuffled) == paths
    assert doubt_order(read_names(shuffled)) is None


@pytest.mark.parametrize(
    ("series", "doubt"),
    [("left middle right", "alphabet"), ("p1 p2 empty", "'empty.s1p' and 'p1.s1p'"), ("p1 p01 p2", "same numbers")],
)
def test_an_order_that_the_numbers_do_not_settle_is_doubted(series, doubt):
    assert doubt in doubt_order(read_names(Path(f"{name}.s1p") for name in series.split()))
