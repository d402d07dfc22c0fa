import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

import cosim
from cosim.report import page as report
from cosim.report.figures.to_plotly import packed
from tests.schedulers import scripted

TANK, PUMP = "</script><b>T</b>&lt", "<a/href=//x>%{x}</a>"


def plot(seen, name):
    return seen.page.locator(f"[data-figure='{name}']")


def curve(seen, figure, name):
    """The trace as Plotly holds it. Of a thinned curve, its band comes first."""
    return plot(seen, figure).evaluate("(plot, name) => plot.data.filter(trace => trace.name === name)", name)


def windows(seen):
    script = "plots => plots.filter(plot => plot.layout.xaxis.type === 'date').map(plot => plot.layout.xaxis.range)"
    ranges = seen.page.locator(".plot").evaluate_all(script)
    assert len(ranges) >= 4
    return {tuple(time[:16] for time in each) for each in ranges}


def press(seen, text):
    seen.page.get_by_text(text, exact=True).click()
    seen.wait_until_drawn()


def test_every_figure_is_drawn_from_the_results_on_the_scenarios_clock(windy, open_page):
    seen, result = open_page(windy / "report.html", timezone_id="America/Lima"), cosim.load(windy)
    seen.assert_sound()
    names = seen.page.locator(".plot").evaluate_all("plots => plots.map(plot => plot.dataset.figure)")
    assert {"power", "pumps", "tanks", "curtailment", "voltages", "bill", "audit", "water-map", "grid-map"} <= set(
        names
    )
    (power,) = curve(seen, "power", result.summary["scheduler"])
    np.testing.assert_allclose(power["y"][:-1], result.data["power_kw"], atol=0.01)
    assert windows(seen) == {("2016-01-01 12:00", "2016-01-01 13:00")}
    assert power["x"][1].startswith("2016-01-01 12:05")
    assert "UTC+05:30" in plot(seen, "power").text_content()


@pytest.mark.slow
def test_a_drag_zooms_every_plot_and_a_double_click_goes_back(windy, open_page):
    seen = open_page(windy / "report.html")
    area = plot(seen, "curtailment").locator(".nsewdrag")
    area.scroll_into_view_if_needed()
    box, mouse = area.bounding_box(), seen.page.mouse
    mouse.move(box["x"] + box["width"] * 15.5 / 60, box["y"] + box["height"] / 2)
    mouse.down()
    mouse.move(box["x"] + box["width"] * 30.5 / 60, box["y"] + box["height"] / 2, steps=3)
    mouse.up()
    seen.page.wait_for_function("!document.getElementById('earlier').disabled")
    seen.wait_until_drawn()
    assert windows(seen) == {("2016-01-01 12:15", "2016-01-01 12:30")}
    # Real clicks would have to come within 300 ms of each other, which a busy machine cannot promise.
    plot(seen, "tanks").evaluate("plot => void (plot._context.doubleClickDelay = 1e6)")
    plot(seen, "tanks").locator(".nsewdrag").first.dblclick(force=True)
    seen.page.wait_for_function("document.getElementById('earlier').disabled")
    seen.wait_until_drawn()
    assert windows(seen) == {("2016-01-01 12:00", "2016-01-01 13:00")}
    seen.assert_sound()


@pytest.mark.slow
def test_on_a_phone_nothing_is_wider_than_the_screen_and_figures_can_be_saved(windy, open_page):
    seen = open_page(windy / "report.html", viewport={"width": 360, "height": 700})
    assert seen.page.evaluate("document.documentElement.scrollWidth") == 360
    figure, saved = seen.page.locator("figure").first, {}
    for kind in ("SVG", "PNG"):
        with seen.page.expect_download() as download:
            figure.get_by_role("button", name=kind).click()
        saved[download.value.suggested_filename] = download.value.path()
    assert "Power (kW)" in "".join(ElementTree.parse(saved["power.svg"]).getroot().itertext())
    with saved["power.png"].open("rb") as file:
        assert imread(file).std() > 0.05
    seen.assert_sound()


def test_markup_in_ids_is_shown_as_it_is_written(town, tmp_path, open_page):
    path = town(("Tower", TANK), ("Lift", PUMP))
    result = cosim.run(path, scripted({PUMP: 0}) | {"description": "<img src=x>", "duration": "8h"})
    result.summary["currency"] = "<i>EUR"
    seen = open_page(result.save(tmp_path / "out") / "report.html")
    seen.assert_sound()
    assert f"Tank {TANK} ran empty" in seen.page.locator("#warnings").inner_text()
    for figure, text in (
        ("tanks", TANK),
        ("pumps", PUMP),
        ("water-map", TANK),
        ("water-map", PUMP),
        ("bill", "<i>EUR"),
    ):
        assert text in plot(seen, figure).text_content()
    plot(seen, "pumps").locator(".nsewdrag").first.hover(force=True)
    assert f"{PUMP}: 0 kW" in plot(seen, "pumps").locator(".hovertext").text_content()
    assert seen.page.locator("svg a, img").count() == 0


@pytest.mark.slow
def test_a_year_shows_one_slots_peak_and_violation_and_zooms_down_to_them(year, tmp_path, open_page):
    seen = open_page(year.save(tmp_path) / "report.html")
    seen.assert_sound()
    _, high, mean = curve(seen, "power", "repeated")
    assert len(mean["y"]) < 1000
    assert (max(high["y"]), high["x"][np.argmax(high["y"])][:10]) == (777, "2016-04-04")
    assert mean["y"][0] == pytest.approx(float(year.data["power_kw"][:96].mean()), abs=0.01)
    strip = plot(seen, "power").evaluate("plot => plot.data[0]")
    assert [strip["x"][k][:10] for k in np.flatnonzero(strip["z"][0])] == ["2016-07-27"]
    press(seen, "Show the first in the plots")
    assert windows(seen) == {("2016-07-26 08:00", "2016-07-28 08:00")}
    (slots,) = curve(seen, "power", "repeated")
    at = slots["x"].index("2016-07-27 08:00:00.000")
    np.testing.assert_allclose(slots["y"][at : at + 96], year.data["power_kw"].loc["2016-07-27 08:00":][:96], atol=0.01)


@pytest.mark.slow
def test_a_run_too_long_for_the_page_is_thinned_and_keeps_its_peak(year, tmp_path, open_page, monkeypatch):
    monkeypatch.setattr(report, "packed", lambda figures, clock: packed(figures, clock, budget_bytes=60_000))
    page = tmp_path / "report.html"
    page.write_text(report.report_html(year.data, year.summary, {}), "utf-8")
    assert len(re.search(r'id="figures">(.*?)</script>', page.read_text("utf-8"))[1]) < 61_000
    seen = open_page(page)
    assert max(curve(seen, "power", "repeated")[1]["y"]) == 777
    press(seen, "Week")
    assert "timeseries.csv has every slot" in seen.page.locator("figure").first.inner_text()
    seen.assert_sound()


@pytest.mark.slow
def test_a_partial_result_says_so_first_and_faults_are_shaded(town, tmp_path, open_page):
    outage = {"kind": "pump-outage", "pump": "Lift", "start": "2016-01-01T01:00", "duration": "1h"}
    with pytest.raises(cosim.RunError) as failure:
        cosim.run(town(), {"water.scheduler": "tests.schedulers:Failing", "events": [outage]})
    seen = open_page(failure.value.partial.save(tmp_path / "out") / "report.html")
    seen.assert_sound()
    assert seen.page.locator("body").inner_text().startswith("This result is partial: 2 of 48 slots")
    shade, area = (plot(seen, "power").locator(part).first.bounding_box() for part in (".shapelayer path", ".nsewdrag"))
    assert (shade["x"], shade["width"]) == pytest.approx((area["x"] + area["width"] / 2, area["width"] / 2), abs=2)
    assert "Pump outage" in plot(seen, "power").text_content()


@pytest.mark.slow
def test_a_contract_has_its_statement_with_the_baseline_drawn_in_its_event(shedding, tmp_path, open_page):
    seen = open_page(shedding.save(tmp_path) / "report.html")
    seen.assert_sound()
    assert "Statement: <u>night (load reduction)" in seen.page.locator("#contracts").inner_text()
    assert curve(seen, "contract-1", "Baseline")[0]["y"][:6] == [None, None, 50, 50, 50, None]  # 02:00 to 04:00
    assert curve(seen, "power", "Most allowed")[0]["y"][2:4] == [30, 30]


@pytest.mark.slow
def test_of_many_tanks_in_an_old_folder_the_emptiest_comes_first_and_the_last_can_be_chosen(data, tmp_path, open_page):
    old = cosim.load(data / "results" / "format-1")
    old.data = old.data.isel(tank=[0] * 6).assign_coords(tank=list("ABCDEF"))
    old.data["tank_level_end_m"] -= [0.1, 0.2, 0, 0.3, 2, 0.4]
    seen = open_page(old.save(tmp_path) / "report.html")
    assert re.findall(r"Tank (\w),", plot(seen, "tanks").text_content()) == list("EFDB")
    seen.page.get_by_label("Panels shown").select_option("5 to 6 of 6")
    seen.wait_until_drawn()
    assert re.findall(r"Tank (\w),", plot(seen, "tanks").text_content()) == list("AC")
    seen.assert_sound()
