"""The report in a real browser."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import geosae as gs
from tests.support import grid, made_up_fit, quiet, unavailable

TRAPS = ["<img src=x onerror=alert(1)>", "</script><script>alert(1)</script>", "{{ 7*7 }}"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        unavailable("Chromium is not on the PATH")
    flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@contextmanager
def opened(browser, file, **device):
    """The page, which must raise no error or dialog and ask for nothing but itself."""
    page, events = browser.new_page(**device), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
    page.on("request", lambda request: events.append(request.url))
    page.goto(file.as_uri())
    yield page
    assert [event for event in events if not event.startswith("data:")] == [file.as_uri()]
    page.close()


def cells(page, at):
    return page.locator(f"#estimates td:nth-child({at})").all_text_contents()


@pytest.mark.parametrize(
    ("lang", "marks", "finding"),
    [("en", ",", "from 4.3% to 4.0%. 35 of 35"), ("id", ".", "dari 4,3% menjadi 4,0%. 35 dari 35")],
)
def test_finding_hover_sort_and_search(browser, tmp_path, java, java_fit, lang, marks, finding):
    demak = java_fit.estimates.query("area == 'Demak'").iloc[0]
    with opened(
        browser, gs.write_report(java_fit, java.areas, tmp_path / "r.html", lang=lang)
    ) as page:
        assert finding in page.inner_text("#finding") and page.get_attribute("html", "lang") == lang
        page.locator(".map use").nth(java.areas.index.get_loc("Demak")).hover()
        tip = page.inner_text("#tip")
        assert tip.startswith("Demak") and all(
            f"{demak[name]:,.0f}".replace(",", marks) in tip
            for name in ("estimate", "lower", "upper")
        )
        for sign in (1, -1):
            page.locator("#estimates th").nth(2).click()
            assert (
                cells(page, 1)
                == java_fit.estimates.sort_values("estimate", ascending=sign > 0)["area"].tolist()
            )
        page.fill("#search", "kota TEGAL")
        assert cells(page, 1) == ["Kota Tegal"] * 2


def test_on_a_phone_and_in_print(browser, tmp_path, fit_cigarettes, cigarettes):
    file = gs.write_report(fit_cigarettes(), cigarettes.areas, tmp_path / "r.html")
    with opened(browser, file, viewport={"width": 360, "height": 700}, has_touch=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.locator(".map use").nth(cigarettes.areas.index.get_loc("WY")).tap()
        assert page.inner_text("#tip").startswith("WY") and "ρ = 0.181" in page.inner_text(
            "#finding"
        )
        page.emulate_media(media="print")
        assert page.evaluate(
            "[...document.querySelectorAll('.tall')].every(box => box.scrollHeight <= "
            "box.clientHeight + 1)"
        )
        assert not page.is_visible("#search")


@pytest.mark.parametrize("side", [3, 60])
def test_users_text_stays_text_on_small_and_large_maps(browser, tmp_path, side):
    areas = grid(side)
    areas.index = [*TRAPS, *areas.index[3:]]
    values = np.random.default_rng(0).normal(20, 5, side**2)
    fit = made_up_fit(values, ids=areas.index, response=TRAPS[0])
    with opened(browser, gs.write_report(fit, areas, tmp_path / "r.html", unit=TRAPS[1])) as page:
        assert cells(page, 1)[:3] == TRAPS and TRAPS[0] in page.inner_text("h1")
        assert (page.locator("img").count(), page.locator(".map").count()) == (
            (0, 2) if side == 3 else (2, 0)
        )
        page.fill("#search", areas.index[-1])
        assert cells(page, 1) == [areas.index[-1]]


@quiet("Boundary")
def test_warnings_open_the_report_and_its_call_reproduces_the_fit(browser, tmp_path, java):
    table = java.data.assign(y=1 + java.data.x1)
    fit = gs.fay_herriot("y ~ x1", table, se="se1", method="ml", mse="naive")
    with opened(browser, gs.write_report(fit, None, tmp_path / "r.html")) as page:
        assert "area variance of y is 0" in page.inner_text("#warnings")
        names = {"geosae": gs, "table": table}
        exec(page.inner_text("pre"), names)
    assert names["fit"].estimates.equals(fit.estimates)


def test_a_huge_table_stays_under_20_mb(tmp_path):
    names = [f"A village with quite a long name, number {number}" for number in range(200_000)]
    fit = made_up_fit(np.random.default_rng(0).normal(1e6, 1e5, 200_000), 1e4, ids=names)
    file = gs.write_report(fit, None, tmp_path / "r.html")
    assert file.stat().st_size < 20e6 and "The exported table has them all" in file.read_text()


def test_indonesian_verdicts_have_decimal_commas(java_fit, tmp_path):
    page = gs.write_report(java_fit, None, tmp_path / "report.html", lang="id").read_text("utf-8")
    assert "di luar ±3,2." in page
