import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from dsisd.model import Grid
from orchestrator.plots import PICTURES, draw_result
from orchestrator.plots.charts import draw_constellation, draw_convergence
from orchestrator.plots.scene import draw_scene
from orchestrator.plots.views import FLOOR_DB, image_view, symbol_view
from tests.display.examples import RESIDUALS, TARGETS, example, plane

pytestmark = pytest.mark.filterwarnings("error")


def draw(folder, model, arrays, method="dsisd"):
    draw_result(folder, model, arrays, method, RESIDUALS)
    assert all(imread(path).std() > 0.02 for path in folder.iterdir())
    return [name for name in PICTURES if (folder / name).exists()]


def titles(figure):
    return [title for axes in figure.axes if (title := axes.get_title("left"))]


def test_only_the_pictures_that_apply_are_drawn(tmp_path):
    assert draw(tmp_path, *example(rounds=0, antennas=1, modulation="64qam")) == ["constellation.png"]
    assert draw(tmp_path, *example(grid=plane())) == list(PICTURES)


@pytest.mark.parametrize(
    "grid",
    [plane(513, 513), plane(40, 1), plane(1, 1), Grid(points=np.random.default_rng(0).uniform(-0.4, 0.4, (900, 3)))],
    ids=["large", "line", "cell", "points"],
)
def test_any_grid(tmp_path, grid):
    assert draw(tmp_path, *example(grid=grid, modulation=None, rounds=0, frames=2)) == ["image.png"]


def test_a_silent_frame_and_awkward_names(tmp_path):
    model, arrays = example(["$\\frac$", "基站\t", "_<script>" * 7], plane(), frames=1, antennas=2, rounds=1)
    arrays = {key: 0 * value for key, value in arrays.items() if key != "targets"}
    assert draw(tmp_path, model, arrays, method="$\\oops$ 站") == list(PICTURES)
    assert [text.get_text() for text in draw_scene(model, arrays, "").axes[0].texts][:2] == [
        "$\\frac$",
        "\\u57fa\\u7ad9\\t",
    ]


def test_each_of_many_stations_has_its_own_image(tmp_path):
    model, arrays = example([f"${n}$" for n in range(64)], plane(), modulation=None, rounds=0, frames=1)
    arrays["station_images"] = np.repeat(arrays["image"][:, None], 64, axis=1)
    figure = draw_scene(model, arrays, "")
    figure.savefig(tmp_path / "image.png")
    assert titles(figure)[1:] == list(model.names)


def test_the_bright_spot_and_its_ring_are_drawn_where_the_target_is():
    grid = Grid(np.linspace(0.4, -0.4, 41), np.linspace(-0.2, 0.3, 26))  # x descends
    figure = draw_scene(*example(grid=grid), "")
    assert titles(figure)[1:] == ["Frame 100", "Frame 101", "Frame 102", "Frame 103"]
    figure.canvas.draw()
    pixels, axes = np.asarray(figure.canvas.buffer_rgba())[::-1], figure.axes[1]

    def brightness(x, y):
        column, row = axes.transData.transform((x, y)).astype(int)
        return pixels[row, column, :3].mean()

    assert brightness(0.12, 0.2) > 200 and brightness(-0.12, 0.2) < 80 and brightness(0.12, -0.1) < 80
    assert axes.get_aspect() == 1
    np.testing.assert_allclose(axes.lines[0].get_xydata(), TARGETS[:, :2])


@pytest.mark.parametrize("grid", [plane(513, 513), Grid(points=plane(513, 513).positions())], ids=["plane", "points"])
def test_reducing_an_image_keeps_a_single_bright_cell(grid):
    image = np.zeros(grid.cells, np.complex64)
    image[1234], image[5] = 1e-30, np.nan
    view = image_view(grid, image.reshape(grid.shape), side=100, most_points=1000)
    assert view.db.size <= 100**2
    np.testing.assert_allclose(np.sort(view.db, axis=None)[-2:], [FLOOR_DB, 0], atol=1e-5)


def test_evm_counts_only_decoded_frames():
    model, arrays = example(antennas=2)
    arrays.pop("evm", None)
    assert titles(draw_constellation(model, arrays, "")) == ["User antenna 1", "User antenna 2"]
    arrays["evm"] = np.tile([0.1, 0.25], (5, 1))
    arrays["evm"][0], arrays["decoded"][0] = 9, False
    assert titles(draw_constellation(model, arrays, "")) == ["User antenna 1 · EVM 10.0%", "User antenna 2 · EVM 25.0%"]
    soft, evm = symbol_view(arrays | {"evm": np.full((5, 2), 0.5)}, np.array([1, 2]), 0, most=50)
    assert (len(soft), evm) == (50, 0.5)


def test_convergence_follows_the_frames_still_running():
    residuals = np.array([[1, np.nan, np.nan, np.nan], [2, 0.1, np.nan, np.nan], [9, 0.3, 0, np.nan]])[..., None]
    (axes,) = draw_convergence({"residuals": residuals}, ["primal"], "").axes
    median, zeros = axes.lines
    np.testing.assert_allclose(median.get_xydata(), [[1, 2], [2, 0.2]])
    assert zeros.get_xdata().tolist() == [3]
    assert not draw_convergence({"residuals": np.full((1, 3, 1), np.nan)}, ["primal"], "").axes[0].lines


def test_convergence_shows_the_gap_and_the_decision_and_its_legend_fits():
    residuals = np.array([[[1, 0.5], [0.1, 0.2], [0.01, 0]]])
    arrays = {"residuals": residuals, "trace_gap": np.array([[8, 4, 1.0]]), "decision_round": np.array([2])}
    figure = draw_convergence(arrays, ["image_consensus", "symbol_consensus"], "")
    lines = {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}
    assert lines["symbol consensus"] == [[1, 0.5], [2, 0.2]]
    assert lines["relative gap Q"] == [[1, 1], [2, 0.5], [3, 0.125]]
    assert {x for x, _ in lines["symbols decided"]} == {2}
    figure.canvas.draw()
    assert figure.axes[0].get_legend().get_window_extent().x1 < figure.bbox.x1


def test_heavy_libraries_load_only_on_use():
    program = "import sys, orchestrator.plots, orchestrator.page, dsisd.wire.tls, dsisd.telemetry; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "cryptography", "prometheus_client"} & set(loaded)
