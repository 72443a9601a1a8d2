"""The measurements behind the verdicts, each against something independent, and the report's files."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dsisd.simulation import Setup, simulate
from orchestrator.experiments import dense
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.reproduce import layout, pilots, printed, repair
from orchestrator.experiments.reproduce.error_rates import ErrorCurve, within_margin
from orchestrator.experiments.reproduce.lobes import Spread
from orchestrator.experiments.reproduce.report import write_report
from orchestrator.experiments.reproduce.section import Claim


def test_the_printed_image_step_equals_the_dense_formula():
    made, rng = simulate(Setup(frames=1, stations=1, cells=8, symbols=10)), np.random.default_rng(0)
    transmit, receive = dense.path_matrices(made.model)
    symbols, anchor = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((4, 10), (64,)))
    samples = made.recordings["bs1"].samples[:, 0].astype(complex)
    wanted = dense.ridge_image(dense.image_operator(transmit, receive, symbols), samples[0], 1e-3, anchor)
    found = printed.image_step(transmit[:, None] * receive, samples, symbols[None], 1e-3, anchor[None])
    assert np.allclose(found[0], wanted, atol=1e-8)


def test_the_printed_algorithm_grows_as_its_characteristic_root_says_and_the_repair_settles():
    course = repair.printed_course((-1, 1.0), frames=2)
    assert course.apart[-1] / course.apart[-2] == pytest.approx(1 + math.sqrt(2), rel=0.03)
    assert not repair.converges([course]).holds
    assert repair.converges([repair.repaired_course(2)]).holds


def test_the_pilots_alone_give_the_image_once_they_have_full_rank():
    assert pilots.from_pilots_alone(3, 4)[0] > 0.1 > 1e-3 > pilots.from_pilots_alone(4, 4)[0]


def test_widths_and_area_of_a_gaussian_lobe_beside_a_higher_one():
    axis = np.linspace(-3, 3, 121)
    power = 0.5 ** ((2 * (axis - 0.1) / 1.5) ** 2 + (2 * axis[:, None] / 0.5) ** 2)
    power[0, 0] = 5
    spread = Spread.of(axis, power)
    assert (*spread.widths, spread.area) == pytest.approx((1.5, 0.5, math.pi * 0.75 * 0.25), rel=0.04)
    assert math.isnan(Spread.of(axis, np.ones_like(power)).widths[0])


def test_the_margin_is_read_off_the_curves():
    def curve(shift, counts=(10**5, 10**3, 10)):
        return ErrorCurve([shift, shift + 10, shift + 20], [Errors(100, 10**6, count) for count in counts])

    assert curve(0).snr_for(1e-2) == pytest.approx(5)
    assert [within_margin("", curve(shift), curve(0)).holds for shift in (-9, 1.9, 2.1)] == [True, True, False]
    floored = within_margin("", curve(0, (10**5, 5000, 5000)), curve(0))
    assert not floored.holds and "over 20 dB" in floored.ours


def test_the_report_is_one_page_with_its_tables_beside_it(tmp_path):
    claims = [Claim("A < B", "1", "2e-03", "By `rule`.", False), Claim("C", "1", "-1", "Another.", True)]
    write_report(tmp_path, [replace(layout.section(None), claims=claims)], "From a test.")
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        "report.html",
        "verdicts.md",
        "verdicts.csv",
        "layout.png",
        "layout.csv",
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "A &lt; B" in page and "1 hold and 1 fail" in page
    assert page.count("src=") == page.count('src="data:image/png') == 1 and "http" not in page.split("base64")[0]
    assert "| A < B | 1 | 2e-3 | **fails** | By `rule`. |" in (tmp_path / "verdicts.md").read_text("utf-8")
