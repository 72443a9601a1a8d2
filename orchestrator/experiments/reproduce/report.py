"""The report's files: one self-contained page, the verdicts as Markdown and CSV, and each figure with its numbers."""

import base64
import html
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.files.tables import write_csv
from orchestrator.experiments.reproduce.section import Claim, Exhibit, Section

TITLE = "The paper's claims, checked"
PAPER = (
    "N. Mehrotra, A. Sabharwal and C. A. Uribe, “Consensus ADMM-Based Distributed Simultaneous Imaging &"
    " Communication”, IFAC, 2022"
)
HEADER = ("Claim", "Paper", "Ours", "Verdict", "Rule")
EXHIBITS = (
    "layout",
    "convergence",
    "ber",
    "point_spread",
    "point_spread_widths",
    "cost",
    "pilots",
    "projections",
    "algorithm_1",
)


def report_files(folder: Path) -> list[Path]:
    names = (name + ending for name in EXHIBITS for ending in (".png", ".csv"))
    return [folder / name for name in ("report.html", "verdicts.csv", "verdicts.md", *names)]


def write_report(folder: Path, sections: Sequence[Section], provenance: str, guard: Guard = DEFAULT_GUARD) -> None:
    rows = [_cells(claim) for section in sections for claim in section.claims]
    lines = [HEADER, ["---"] * len(HEADER), *([*row[:3], f"**{row[3]}**", row[4]] for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    with guard.staging(folder, "report") as staging:
        for exhibit in (exhibit for section in sections for exhibit in section.exhibits):
            exhibit.figure.savefig(staging / f"{exhibit.name}.png")
            write_csv(staging / f"{exhibit.name}.csv", exhibit.header, exhibit.rows)
        write_csv(staging / "verdicts.csv", [name.lower() for name in HEADER], rows)
        (staging / "verdicts.md").write_text(f"{table}\n{provenance}\n", encoding="utf-8")
        (staging / "report.html").write_text(_page(staging, sections, provenance), encoding="utf-8")


def _cells(claim: Claim) -> list[str]:
    return [_tidy(text) for text in (claim.name, claim.paper, claim.ours, claim.verdict, claim.rule)]


def _tidy(text: str) -> str:
    """Numbers as people write them: 1e-03 as 1e-3, and a true minus sign."""
    text = re.sub(r"(?<=\de)\+?(-?)0?(\d)", r"\1\2", text)
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text)


def _markup(text: str) -> str:
    text = re.sub(r"(?<=\d) (?=dB|λ)", "&nbsp;", html.escape(_tidy(text), quote=False))
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", text)


def _row(number: int, claim: Claim) -> str:
    name, paper, ours, verdict, rule = map(_markup, _cells(claim))
    cells = f'<a href="#section-{number}">{name}</a>', paper, ours, f'<span class="{verdict}">{verdict}</span>', rule
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def _figure(folder: Path, exhibit: Exhibit) -> str:
    picture = base64.b64encode((folder / f"{exhibit.name}.png").read_bytes()).decode()
    title, width = html.escape(exhibit.figure.get_suptitle()), round(90 * exhibit.figure.get_figwidth())
    return (
        f'<figure><img alt="{title}" width="{width}" src="data:image/png;base64,{picture}">'
        f"<figcaption>{_markup(exhibit.caption)} The numbers are in"
        f" <code>{exhibit.name}.csv</code>.</figcaption></figure>"
    )


def _page(folder: Path, sections: Sequence[Section], provenance: str) -> str:
    claims = [(number, claim) for number, section in enumerate(sections, start=1) for claim in section.claims]
    held = sum(claim.holds for _, claim in claims)
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>{TITLE}</title><style>{files(__package__).joinpath('report.css').read_text('utf-8')}</style></head>",
        f"<body><h1>{TITLE}</h1>",
        f"<p>The paper is {_markup(PAPER)}. Of {len(claims)} checks, <b>{held} hold and {len(claims) - held} fail</b>."
        " Each verdict is computed from this run's numbers, by the rule beside it. Results for <code>dsisd</code> are"
        " for our repair of the paper's algorithm, with distances and a scene that we had to assume. Each section says"
        " where that could explain a difference.</p>",
        f'<div class="scroll"><table><tr>{"".join(f"<th>{name}</th>" for name in HEADER)}</tr>',
        *(_row(number, claim) for number, claim in claims),
        f"</table></div><p><small>{_markup(provenance)}</small></p>",
    ]
    for number, section in enumerate(sections, start=1):
        parts.append(f'<h2 id="section-{number}">{number}. {_markup(section.title)}</h2>')
        parts += [f"<p>{_markup(paragraph)}</p>" for paragraph in section.paragraphs]
        parts += [_figure(folder, exhibit) for exhibit in section.exhibits]
    return "\n".join([*parts, "</body></html>\n"])
