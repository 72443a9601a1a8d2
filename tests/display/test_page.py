import json
from contextlib import ExitStack, closing

import numpy as np
import pytest

from dsisd.address import Address
from dsisd.model import Grid
from orchestrator.page import LinkView, LivePage, NodeView
from tests.display.browser import Browser, fetch, needs_chromium
from tests.display.examples import RESIDUALS, example, plane
from tests.scoring import solve
from tests.sensing.scores import scene_of

MARKUP = '<img src=x onerror="window.ran=1">'
NAMES = ("<script>", MARKUP, "bs3")
# How many of a chart's pixels are strongly coloured: axes and text are grey.
COLOURED = """(() => {{
  const canvas = document.querySelector("#{} canvas");
  const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  return data.filter((red, n) => n % 4 == 0 && data[n + 3] > 100 && Math.abs(red - data[n + 2]) > 60).length;
}})()"""
SHOWN = "[...document.querySelectorAll('#charts section:not([hidden])')].map((section) => section.id)"
FITS = "document.documentElement.scrollWidth <= innerWidth"


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(model, arrays=None, port=0):
            page = stack.enter_context(closing(LivePage(Address("127.0.0.1", port), model)))
            if arrays is not None:
                page.show_frames(arrays, RESIDUALS)
                health = ["lost" if n % 20 == 2 else "up" for n in range(len(model.names))]
                pairs = list(zip(model.names, health, strict=True))
                nodes = [NodeView(name, "station", state, 1_250_000) for name, state in pairs]
                links = [LinkView("fusion", name, 2_500_000, state == "up") for name, state in pairs]
                page.show_network([*nodes, NodeView("fusion", "fusion", "up", 999_999)], links)
                page.show_totals({"method": "dsisd", "frames": 12345, "frames_per_second": 48.21, "snr": np.nan}, [])
            return page

        yield start


@pytest.fixture(scope="module")
def browser():
    with Browser() as browser:
        yield browser


def state(page):
    return json.loads(fetch(page.port, "/state.json").body, parse_constant=pytest.fail)


def test_the_page_is_read_only_and_serves_only_its_own_files(serve):
    port = serve(*example()).port
    reply = fetch(port, "/")
    assert reply.status == 200 and "default-src 'none'" in reply.headers["Content-Security-Policy"]
    assert fetch(port, "/", "HEAD").headers["Content-Length"] == str(len(reply.body))
    assert {fetch(port, "/state.json", method).status for method in ("POST", "PUT", "DELETE")} == {405}
    assert {fetch(port, path).status for path in ("/../frame.py", "/frame.py", "/static/")} == {404}


def test_a_loopback_page_refuses_foreign_host_names(serve):
    port = serve(*example()).port
    expected = {"localhost:9": 200, "[::1]": 200, "[::1]:9": 200, "other.example": 403, "127.0.0.1.example:9": 403}
    assert {host: fetch(port, "/state.json", headers={"Host": host}).status for host in expected} == expected


def test_the_state_is_the_newest_frame_and_stays_small(serve):
    model, arrays = example(grid=plane(513, 513), frames=2, rounds=5000)
    page = serve(model, arrays)
    frame = state(page)["frame"]
    assert frame["number"] == 101 and frame["residuals"]["rounds"][-1] == 5000
    assert frame["image"]["targets"] == [[0.12, 0.2], [-0.2, -0.1]]
    assert len(fetch(page.port, "/state.json").body) < 150_000
    page.show_frames(arrays | {"frame_numbers": np.array([7, 8])}, RESIDUALS)
    assert state(page)["frame"]["number"] == 8


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_numbers_that_are_not_finite_do_not_break_the_json(serve, bad):
    model, arrays = example(grid=plane())
    for key in ("image", "soft_symbols", "residuals"):
        arrays[key][...] = bad
    arrays["targets"][:, 1:] = bad
    found = state(serve(model, arrays))
    assert found["frame"]["image"]["empty"] and found["frame"]["residuals"] is None
    assert found["frame"]["symbols"]["antennas"][0] == {"soft": [], "evm": None}
    assert ["snr", None] in found["totals"]


@needs_chromium
def test_names_stay_text_and_nothing_comes_from_elsewhere(serve, browser, tmp_path):
    page = serve(*example(NAMES, plane()))
    page.show_totals({"frames": 12345, MARKUP: MARKUP, "bytes_sent": 4_750_000}, [f"station {MARKUP} was lost"])
    browser.open(page.port)
    browser.screenshot(tmp_path / "laptop.png")
    rows = [row.split("\t") for row in browser.text("tbody").strip().splitlines()]
    assert [row[1] for row in rows] == [*NAMES, "fusion"]
    assert [row[3:] for row in rows[2:]] == [["lost", "1.25 MB"], ["up", "1 MB"]]
    assert MARKUP in browser.text("#warnings") and "12,345" in browser.text("#totals")
    assert browser.evaluate("[window.ran ?? 0, document.images.length, document.scripts.length]") == [0, 0, 1]
    assert all(browser.evaluate(COLOURED.format(chart)) > 300 for chart in ("image", "constellation", "convergence"))
    assert browser.requests and all(url.startswith(f"http://127.0.0.1:{page.port}/") for url in browser.requests)
    assert not browser.problems


@needs_chromium
@pytest.mark.parametrize(
    ("shape", "width", "charts"),
    [
        ({"names": NAMES, "grid": plane(513, 200), "frames": 1}, 375, ["image", "constellation", "convergence"]),
        ({"names": [f"bs{n}" for n in range(64)], "modulation": "16qam"}, 1366, ["constellation", "convergence"]),
        ({"names": ["x" * 64], "grid": plane(1, 40), "modulation": None, "rounds": 1}, 375, ["image", "convergence"]),
        ({"grid": Grid(points=plane().positions()), "modulation": None, "rounds": 0}, 1366, ["image"]),
    ],
    ids=["phone", "crowd", "line", "points"],
)
def test_other_screens_and_scenarios(serve, browser, tmp_path, shape, width, charts):
    model, arrays = example(**shape)
    browser.open(serve(model, arrays).port, width)
    browser.screenshot(tmp_path / "page.png")
    assert browser.evaluate(SHOWN) == charts and browser.evaluate(FITS)
    assert all(browser.evaluate(COLOURED.format(chart)) > 20 for chart in charts)
    assert browser.evaluate("document.querySelectorAll('svg circle').length") == len(model.names) + 1
    assert not browser.problems


@needs_chromium
def test_the_page_follows_a_run_that_starts_stops_and_returns(serve, browser, tmp_path):
    model, arrays = example(grid=plane())
    page = serve(model)
    browser.open(page.port)
    assert browser.text("#frame") == "Waiting for the first frame"
    page.show_frames(arrays, RESIDUALS)
    browser.wait_for("document.body.innerText.includes('Frame 104')")
    page.close()
    browser.wait_for("document.body.innerText.includes('The run has stopped answering')")
    browser.screenshot(tmp_path / "stopped.png")
    serve(model, arrays, page.port)
    browser.wait_for("!document.body.innerText.includes('answering')")
    assert browser.text("#status") == "Live"


@needs_chromium
def test_trails_run_on_from_batch_to_batch(serve, browser):
    result = solve(made := scene_of("walkers", 1, frames=50, cells=27))
    page = serve(made.model)
    for rows in (slice(0, 47), slice(47, 50)):
        arrays = {key: result.arrays[key][rows] for key in ("frame_numbers", "times_s", "image")}
        page.show_frames(arrays | {"tracks": result.tracks[np.isin(result.tracks[:, 0], arrays["frame_numbers"])]}, ())
    trail = state(page)["frame"]["image"]["trails"][0]
    np.testing.assert_allclose(trail["points"], result.tracks[result.tracks[:, 1] == 0, 2:4], atol=1e-3)
    browser.open(page.port)
    browser.wait_for("document.querySelector('#image .legend').textContent.includes('track 1')")
