import pytest

from cfma.cli import parsing


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("16:18:0.5", [16, 16.5, 17, 17.5, 18]),
        ("16:16.3:0.1", [16, 16.1, 16.2, 16.3]),
        ("16:17:0.4", [16, 16.4, 16.8]),
        ("-2:0", [-2, -1, 0]),
        ("3:1:-1", [3, 2, 1]),
        ("5:5:1", [5]),
        ("1, 4:5, 9", [1, 4, 5, 9]),
    ],
)
def test_a_range_includes_its_end(text, values):
    assert parsing.sweep("--snr-db", text) == values


def test_lists_matrices_counts_and_times():
    assert parsing.numbers("--gains", "1,sqrt2,-√2,sqrt(9),−4") == [1, 2**0.5, -(2**0.5), 3, -4]
    assert parsing.integer_rows("--coefficients", "1,1; 1,-2") == [[1, 1], [1, -2]]
    assert parsing.count("--max-frames", "2e7") == 20_000_000
    assert [parsing.duration("--t", text) for text in ("90", "1.5m", "7d")] == [90, 90, 604800]


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        (parsing.sweep, ["", "a", "1:2:0", "2:1:1", "1:2:3:4", "0:1e9:1e-9", "nan", "1:", "1,,2"]),
        (parsing.numbers, ["1;2", "inf", "sqrt-1", "1 2"]),
        (parsing.integer_rows, ["1,1;1", "1.5,1", "1,1;"]),
        (parsing.count, ["0", "-1", "1.5", "many"]),
        (parsing.duration, ["", "0", "-1s", "s", "3 weeks", "inf"]),
    ],
)
def test_a_mistake_names_its_option(parse, texts):
    for text in texts:
        with pytest.raises(ValueError, match=r"^--option "):
            parse("--option", text)
