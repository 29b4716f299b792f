"""The benchmark's plumbing. No time is judged here."""

from r_reference.benchmark import joining


def test_the_peak_covers_the_result():
    figures = joining.measure(5_000, repeats=1)
    assert 4_000 < figures["intervals"] < 5_700
    assert figures["peak MB"] > figures["result MB"] > 0
