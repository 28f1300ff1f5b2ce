"""Each refusal names a remedy, and the remedy gives the column that was wanted."""

import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError
from krigeflow.formulas import Design

K = np.arange(12.0)
START = pd.Timestamp("2020-01-01 06:00")
SITES = pd.DataFrame(
    {
        "k": K,
        "T": K % 2,
        "wet": K % 3 == 0,
        "spelt": [str(k / 8) for k in K],
        "coded": pd.Categorical(np.tile(["10", "20", "40"], 4)),
        "soil": np.tile(["mud", "rock", "sand"], 4),
        "typed": [f"{day:02}/01/1970" for day in range(1, 13)],
        "day": pd.to_datetime(K, unit="D"),
        "start": START,
        "end": START + pd.to_timedelta(K, unit="h"),
    }
)


@pytest.mark.parametrize(
    ("formula", "message", "remedy", "wanted"),
    [
        ("spelt", "as.numeric(spelt)", "as.numeric(spelt)", K / 8),
        ("I(spelt * 8)", "as.numeric()", "I(as.numeric(spelt) * 8)", K),
        ("I(soil + coded)", "interaction()", "as.numeric(interaction(soil, coded))", K % 3 + 1),
        ("log(coded)", "as.character()", "as.numeric(as.character(coded))", [10, 20, 40] * 4),
        (
            "as.numeric(coded)",
            "as.character()",
            "as.numeric(as.character(coded))",
            [10, 20, 40] * 4,
        ),
        ("typed", "format = '%d/%m/%Y'", "as.Date(typed, format = '%d/%m/%Y')", K),
        ("as.Date(typed)", "format = '%d/%m/%Y'", "as.Date(typed, format = '%d/%m/%Y')", K),
        ("ns(typed, 2)", "as.Date(typed)", "I(as.Date(typed, '%d/%m/%Y') * 2)", 2 * K),
        ("I(day > '1970-01-05')", "as.Date(", "I(1 * (day > as.Date('1970-01-05')))", K > 4),
        ("cut(day, 'month')", "format(day", "as.numeric(format(day, '%d'))", K + 1),
        (
            "as.numeric(end - start)",
            "units = 'hours'",
            "as.numeric(end - start, units = 'hours')",
            K,
        ),
        ("I(coded > '10')", "%in% c(", "I(1 * coded %in% c('20', '40'))", K % 3 > 0),
        ("I(k - quantile(k)[0])", "from 1 to 5", "I(k - quantile(k)[5])", K - 11),
        (
            "cut(k, c(0, 5, 11))",
            "include.lowest",
            "cut(k, c(0, 5, 11), FALSE, include.lowest = TRUE)",
            1 + (K > 5),
        ),
        ("I(wet == T)", "`T` in backticks", "I(1 * (wet == `T`))", (K % 3 == 0) == K % 2),
        ("I(k * F)", "write FALSE", "I(k * FALSE)", 0 * K),
        ("I(max(k, 5))", "pmax", "pmax(k, 5)", np.maximum(K, 5)),
        ("I(soil = 'mud')", "'=='", "I(1 * (soil == 'mud'))", K % 3 == 0),
        ("I(soil == “mud”)", "straight one", "I(1 * (soil == 'mud'))", K % 3 == 0),
        (
            "I(soil %in% c('mud', 'Rock'))",
            "Write 'rock'",
            "I(1 * soil %in% c('mud', 'rock'))",
            K % 3 < 2,
        ),
        ("log1p(plots$k)", "column alone", "log1p(k)", np.log1p(K)),
        ("k, wet", "with '+'", "k", K),
        ("I(log(k - 2) > 1)", "row 0", "I(1 * (k > 2 & log(k - 2) > 1))", K > 4),
        ("k^2", "I(k^2)", "I(k^2)", K**2),
        ("k / 10", "I(depth / 10)", "I(k / 10)", K / 10),
        ("I(k - k[1])", "center()", "center(k)", K - 5.5),
    ],
)
def test_the_remedy_works(formula, message, remedy, wanted):
    with pytest.raises(InputError) as refusal:
        Design(formula, SITES)
    assert message in str(refusal.value)
    design = Design(f"0 + {remedy}", SITES)
    assert design.matrix[:, 0] == pytest.approx(np.asarray(wanted, dtype=float))
    assert design.at(SITES[4:5]) == pytest.approx(design.matrix[4:5])


def test_t_is_a_column_where_it_is_no_truth_value():
    design = Design("0 + T + ifelse(wet, T, 2) + I(1 * (T == 1))", SITES)
    assert design.matrix[:4].T.tolist() == [[0, 1, 0, 1], [0, 2, 2, 1], [0, 1, 0, 1]]
