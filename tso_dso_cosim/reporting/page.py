"""What a report is made of, and how it becomes a file. Every text in it is escaped."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simulators.recording.own_files import write_own

Figure = Any
"""Plotly's, which is imported only when a report is made."""


@dataclass(frozen=True)
class Section:
    """One part of a report: a heading, a paragraph, figures and tables.

    Attributes:
        name: The anchor in the page, which also names the figures and their files.
        title: The heading.
        text: The paragraph under it.
        figures: The figures by label. Several become tabs, with these labels.
        tables: Tables of text, by caption. A row with only its first cell filled is a heading.
    """

    name: str
    title: str
    text: str
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    """A whole report, before it is written.

    Attributes:
        title: The main heading.
        subtitle: What was run.
        findings: The results in words, a paragraph each.
        warnings: What a reader must know before trusting them.
        sections: The figures and tables, in order.
        notes: Remarks at the foot of the page.
    """

    title: str
    subtitle: str
    findings: list[str]
    warnings: list[str]
    sections: list[Section]
    notes: list[str] = field(default_factory=list)

    @property
    def figures(self) -> dict[str, Figure]:
        """All figures, by section name, or by `SECTION/LABEL` where a section has several."""
        return {
            f"{section.name}/{label}" if len(section.figures) > 1 else section.name: figure
            for section in self.sections
            for label, figure in section.figures.items()
        }

    def write(self, path: Path) -> Path:
        """Write the page as one HTML file with Plotly embedded, and return its path."""
        import jinja2
        from plotly.offline import get_plotlyjs

        template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["data"] = lambda figure: figure.to_json().replace("<", "\\u003c")
        write_own(path, environment.from_string(template).render(page=self, plotly=get_plotlyjs()))
        return path
