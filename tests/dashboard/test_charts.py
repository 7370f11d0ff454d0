"""The charts lead with what the model did, and fit any window."""

# ruff: noqa: F811 (the fixtures are imported)

import itertools
import json

import pytest
from browsing import browser, column, hides, page, shows  # noqa: F401
from support import ROOT, eventually

import dactor_pdes as pdes

END = 1_497_390.0
LONG_TITLE = "Patients who have been seen by a doctor, in all the clinics of the region together"


class Clinic(pdes.LP):
    """A crowd comes at time 100 and is gone by 110, long before the second sample."""

    doctor: pdes.Resource = pdes.Resource(1)
    crowd: int = 0
    seen: int = 0

    def start(self, ctx):
        for _ in range(self.crowd):
            ctx.process(self.visit(ctx))

    def visit(self, ctx):
        yield ctx.timeout(100.0)
        with self.doctor.request() as turn:
            yield turn
            yield ctx.timeout(1.0)
        self.seen += 1


def clinics():
    model = pdes.Model(1.0, jit=False)
    model.add(Clinic, 2, crowd=[6, 3])
    model.metric(LONG_TITLE, Clinic, "seen", "sum")
    return model


def open_report(page, result, folder):
    result.report(folder / "report.html")
    page.goto((folder / "report.html").as_uri())
    shows(page, "Finished")


def assert_clinics_are_shown(page):
    shows(page, "Statistics of the resources")
    eventually(lambda: column(page, "model", "time")[-1] == END)
    assert [max(column(page, "model", f"peak 0 {lp}")) for lp in (0, 1)] == [5, 2]
    assert max(column(page, "model", "queue 0 0")) == 0
    assert column(page, "model", "metric 0")[-1] == 9
    assert page.locator("td[title=max_queue]").all_inner_texts() == ["5", "2"]
    assert page.locator("td[title=mean_wait]").all_inner_texts() == ["2.5", "1"]


def test_a_short_runs_report_has_the_model_and_no_chart_of_the_engine(page, tmp_path):
    pdes.run(clinics(), END).save(tmp_path)
    open_report(page, pdes.load(tmp_path), tmp_path)
    assert_clinics_are_shown(page)
    titles = [LONG_TITLE, "Clinic.doctor: queue", "Clinic.doctor: in use"]
    assert page.locator("h3").all_inner_texts() == titles
    shows(page, "time 1,497,390 of 1,497,390")
    shows(page, "seed: 0")
    assert page.get_by_role("row", name="seed").inner_text().split() == ["seed", "0"]
    assert hides(page, "e+06")


def test_the_page_has_the_model_first_and_no_loads_of_a_single_processor(client, page):
    with pdes.Simulation(clinics(), client=client, processors=1) as simulation:
        simulation.advance(END)
        page.goto(simulation.dashboard_link)
        assert_clinics_are_shown(page)
        sections = ["The model", "Statistics of the resources", "The engine"]
        assert page.locator("h2").all_inner_texts() == sections
        engine = ["Simulated time reached (GVT)", "Events a second", "Memory in use, bytes"]
        assert page.locator("h3").all_inner_texts()[3:] == engine


# Each chart's place, and the boxes of the labels on its horizontal axis.
_MEASURE = """() => [...Bokeh.index.all_views()].filter(e => e.model.type == "Figure").map(view => {
  const axis = view.axis_views.find(each => each.dimension == 0);
  const ticks = axis.tick_coords.major[0], labels = axis.compute_labels(ticks);
  labels.visuals = axis.visuals.major_label_text.values();
  const spans = labels.items.map((label, index) => {
    const middle = view.frame.x_scale.compute(ticks[index]), half = label.size().width / 2;
    return [middle - half, middle + half];
  });
  const box = view.el.getBoundingClientRect();
  return {left: box.left, right: box.right, spans};
})"""
_IS_WHOLE = "all => all.every(each => each.scrollWidth <= each.clientWidth)"


def fits(frame, width, columns):
    charts = frame.evaluate(_MEASURE)
    pairs = [pair for each in charts for pair in itertools.pairwise(each["spans"])]
    return (
        len({each["left"] for each in charts}) == columns
        and all(each["left"] + 290 < each["right"] <= width for each in charts)
        and len(pairs) >= len(charts)
        and all(before[1] + 5 < after[0] for before, after in pairs)
        and frame.evaluate("document.documentElement.scrollWidth") <= width
        and frame.locator("h3, [role=list], table").evaluate_all(_IS_WHOLE)
    )


@pytest.fixture(scope="module")
def parallel_result():
    return pdes.run(clinics(), END, backend="inline", processors=2, protocol="window")


def test_a_report_reflows(parallel_result, page, tmp_path):
    page.set_viewport_size({"width": 683, "height": 800})
    open_report(page, parallel_result, tmp_path)
    eventually(lambda: fits(page, 683, columns=2))
    page.set_viewport_size({"width": 420, "height": 800})
    eventually(lambda: fits(page, 420, columns=1))
    legends = [each.split("\n") for each in page.get_by_role("list").all_inner_texts()]
    assert ["LP 0", "LP 1", "peak since the sample before"] in legends
    assert ["working", "exchanging", "waiting"] in legends


def test_a_plot_fits_its_cell_in_width_and_height(parallel_result, page):
    page.set_content(f'<div style="width:683px">{parallel_result.plot()._repr_html_()}</div>')
    shows(page.frame_locator("iframe"), "The engine")
    frame = page.frames[1]
    eventually(lambda: fits(frame, 683, columns=2))
    eventually(lambda: frame.evaluate("document.documentElement.scrollHeight <= innerHeight"))


def test_a_result_of_an_earlier_release_has_its_metrics_by_gvt(page, tmp_path):
    folder = ROOT / "tests/samples/50f9b7b/result"
    history = json.loads((folder / "manifest.json").read_text())["picture"]["history"]
    pdes.load(folder, allow_pickle=True).report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    shows(page, "The model")
    assert column(page, "model", "time") == history["gvt"]
    assert column(page, "model", "metric 0") == [row[0] for row in history["metrics"]]
