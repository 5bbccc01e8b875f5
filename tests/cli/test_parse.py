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


def test_integers_keep_every_digit():
    texts = "18446744073709551615", "1e3", "−7", "1_024", "256.0", "sqrt16"
    assert [parsing.integer("--n", text) for text in texts] == [2**64 - 1, 1000, -7, 1024, 256, 4]


def test_gains_may_be_complex():
    text = "1,1+2j,−0.5i,(1-j),j,1e-3-2e-3j,sqrt2j,1 + 2i,3*i,1-j2e-1,j*4,2J"
    expected = [
        1,
        1 + 2j,
        -0.5j,
        1 - 1j,
        1j,
        1e-3 - 2e-3j,
        2**0.5 * 1j,
        1 + 2j,
        3j,
        1 - 0.2j,
        4j,
        2j,
    ]
    assert parsing.gain_rows("--gains", text) == [expected]
    for wrong in ("1+2", "2j+1", "j1+2", "pi", "1 2j", "nanj"):
        with pytest.raises(ValueError, match=r"^--gains has"):
            parsing.gain("--gains", wrong)


@pytest.mark.parametrize(
    ("text", "values", "advice"),
    [
        ("0:2:20", [0], "write 0:20:2"),
        ("-10:2:10", [-10, 0], "write -10:10:2"),
        ("16:17:5", [16], "gives only 16"),
        ("-4:2:2", [-4, -2, 0, 2], None),
        ("0:1:0.5", [0, 0.5, 1], None),
    ],
)
def test_a_range_in_matlab_s_order_keeps_its_meaning_and_warns(text, values, advice, capsys):
    assert parsing.sweep("--snr-db", text) == values
    warning = capsys.readouterr().err
    assert advice in warning if advice else not warning


def test_the_limit_on_ranges_is_on_their_total():
    with pytest.raises(ValueError, match="1000 values in all"):
        parsing.sweep("--snr-db", ",".join(["0:999"] * 10000))
