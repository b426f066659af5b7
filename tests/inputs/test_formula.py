import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geosae as gs
from geosae.inputs.formula import ModelFormula

TABLE = pd.DataFrame(
    {
        "Mean Spend": [1.0, 2, 3],
        "poor rate (%)": [4.0, 5, 7],
        "x": [1.0, 2, 4],
        "C": [3.0, 1, 2],
        "x-C": 9.0,
        "pop.2020": [2, 2, 5],
        "class": [1, 0, 1],
        "zone": ["b", "a", "b"],
    }
)


@pytest.mark.parametrize(
    ("right", "names", "last"),
    [
        ("POOR  RATE (%)", ["poor rate (%)"], [4, 5, 7]),
        ("X + log(`poor rate (%)`)", ["x", "log(poor rate (%))"], np.log([4, 5, 7])),
        ("I(x-C)", ["I(x - C)"], [-2, 1, 2]),
        ("`x-C`", ["x-C"], [9, 9, 9]),
        ("C + C(class)", ["C", "C(class)[T.1]"], [1, 0, 1]),
        ("np.sqrt(pop.2020)", ["np.sqrt(pop.2020)"], np.sqrt([2, 2, 5])),
        ("log(x, 2)", ["log(x, 2)"], [0, 1, 2]),
        ("log(x, base=4)", ["log(x, base=4)"], [0, 0.5, 1]),
        ("zone", ["zone[T.b]"], [1, 0, 1]),
        ("x:class", ["x:class"], [1, 0, 4]),
    ],
)
def test_column_names_as_users_write_them(right, names, last):
    formula = ModelFormula(f"mean spend ~ {right}", TABLE)
    design = formula.design(TABLE.index)
    assert formula.response == "Mean Spend" and design.names == ["Intercept", *names]
    assert_allclose(design.matrix[:, -1], last)


def test_a_second_argument_is_never_lost():
    with pytest.raises(gs.InputError, match="takes 1 positional argument"):
        ModelFormula("C ~ sqrt(x, `poor rate (%)`)", TABLE).design(TABLE.index)


def test_column_names_are_never_run(tmp_path):
    trap = f"open('{tmp_path / 'ran'}', 'w')"
    table = TABLE.rename(columns={"x": trap})
    for right in (f"`{trap}`", f"log(`{trap}`)", trap):
        assert ModelFormula(f"C ~ {right}", table).design(table.index).matrix.shape == (3, 2)
    assert not list(tmp_path.iterdir())


def test_numbers_kept_as_text_do_not_become_dummies():
    table = TABLE.assign(code=["01", "02", "01"])
    with pytest.raises(gs.InputError, match=r"write C\(code\)"):
        ModelFormula("x ~ code", table).design(table.index)
    assert ModelFormula("x ~ C(code)", table).design(table.index).names == [
        "Intercept",
        "C(code)[T.02]",
    ]


@pytest.mark.parametrize("right", ["x**2", "x^2", "I(x^2)", "(x)**2", "as.numeric(x^2)"])
def test_a_power_is_a_power(right):
    design = ModelFormula(f"mean spend ~ x + {right}", TABLE).design(TABLE.index)
    assert_allclose(design.matrix[:, 1:], np.column_stack([TABLE.x, TABLE.x**2]))


@pytest.mark.parametrize("name", ["2021", "15-64", "0 to 4", "#poor", "log", "1/x"])
def test_a_name_that_looks_like_syntax_is_its_column(name):
    table = TABLE.assign(**{name: [3.0, 1, 8]})
    assert_allclose(
        ModelFormula(f"mean spend ~ x + {name}", table).design(table.index).matrix[:, 2], [3, 1, 8]
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("lag(x)", "across areas"),
        ("x + (1 | zone)", "group="),
        (".", "Name each"),
        ("x*x", r"I\(x\*\*2\)"),
        ("x/100", "I"),
        ("offset(x)", "exposure="),
    ],
)
def test_what_a_formula_cannot_do_is_refused(right, message):
    with pytest.raises(gs.InputError, match=message):
        ModelFormula(f"mean spend ~ {right}", TABLE)


@pytest.mark.parametrize(
    ("right", "message"),
    [("x - class", "takes class out"), ("x / class", "ratio"), ("x-C", "`x-C`|takes C")],
)
def test_what_it_reads_otherwise_than_meant_gets_a_warning(right, message):
    with pytest.warns(gs.GeosaeWarning, match=message):
        ModelFormula(f"mean spend ~ {right}", TABLE).design(TABLE.index)


def applied(right, others):
    formula = ModelFormula(f"y ~ 0 + {right}", pd.DataFrame({"y": 1.0, "x": [1.0, 2, 3, 4, 10]}))
    return formula.apply(formula.design(range(5)), {"x": np.array(others)}, range(2), 2)[:, -1]


@pytest.mark.parametrize(
    ("right", "values"),
    [
        ("I(x - np.mean(x))", [-2, 16]),
        ("I(x / x.std())", np.array([2, 20]) / 12.5**0.5),
        ("log(x / np.median(x))", np.log([2 / 3, 20 / 3])),
        ("x:I(x / `x`.max())", [0.4, 40]),
        ("I(log(x) - log(x).min())", np.log([2, 20])),
        ("I(center(x) / np.max(center(x)))", [-2 / 6, 16 / 6]),
        ("ifelse(x > x.quantile(0.2), 1, 0)", [1, 1]),
        ("C(np.digitize(x, np.quantile(x, [0.1, 0.8])))", [0, 1]),
    ],
)
def test_other_rows_get_the_statistics_of_the_table(right, values):
    assert_allclose(applied(right, [2.0, 20]), values)


@pytest.mark.parametrize("right", ["np.argsort(np.argsort(x))", "np.cumsum(x)"])
def test_a_term_that_needs_the_other_rows_is_not_applied(right):
    with pytest.raises(gs.InputError, match=r"value of np\..*x.* depends on the other rows"):
        applied(right, [2.0, 20])
