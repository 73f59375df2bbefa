"""The report of any folder, and its figures for papers."""

import tempfile
from pathlib import Path

from market.logs import get_logger
from scenarios.errors import InputError, did_you_mean
from scenarios.naming import make_unique
from simulators.recording.own_files import Ledger, raise_faults, write_own
from tso_dso_cosim.reporting import results_page, write_report
from tso_dso_cosim.reporting.page import Figure, Page
from tso_dso_cosim.results.adoption import adopt
from tso_dso_cosim.results.assessment import Assessment, open_assessment
from tso_dso_cosim.results.load import open_results
from tso_dso_cosim.results.manifest import MANIFEST, read_manifest
from tso_dso_cosim.results.output_folder import Location, safe_name

_log = get_logger(__name__)

_FORMATS = ("pdf", "svg", "png")
_WIDTH_PIXELS = 1000


def report(folder: Location) -> Path:
    """Write the HTML report of stored results, as one file that works offline.

    Args:
        folder: The folder of a run, a comparison, a sweep or an assessment. A report that is
            already there is replaced, unless it has been changed.

    Returns:
        The path of `report.html` in that folder.

    Raises:
        InputError: If the folder holds no results, or damaged or unfinished ones, or a
            `report.html` that is not as this program wrote it.
    """
    page = _page(Path(folder))
    adopt(Path(folder))
    return write_report(page, Path(folder))


def figures(folder: Location) -> dict[str, Figure]:
    """Return the report's charts as Plotly figures, to show or to restyle.

    Args:
        folder: The folder of a run, a comparison, a sweep or an assessment.

    Returns:
        The figures by section, such as `"wind"`. Where a section has several tabs, the key names
        the tab too, as in `"dispatch/tso_leader"`.

    Raises:
        InputError: If the folder holds no results, or damaged or unfinished ones.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> run = cosim.run("ieee30", arrangement="centralised")
        >>> cosim.figures(run.folder)["dispatch"].show()
    """
    return _page(Path(folder)).figures


def save_figures(
    folder: Location, out: Location, *, format: str = "pdf", overwrite: bool = False
) -> list[Path]:
    """Save each of the report's charts as a file. This needs Kaleido, and Chrome or Chromium.

    Args:
        folder: The folder of a run, a comparison, a sweep or an assessment.
        out: The folder for the files, which are named after the keys of `figures`.
        format: `"pdf"`, `"svg"` or `"png"`.
        overwrite: Whether to replace figures that were saved earlier, where they are unchanged.

    Returns:
        The files that were written.

    Raises:
        InputError: If the format is unknown, the results cannot be opened, a file is in the way,
            or Kaleido or the browser is missing.
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format '{format}'. {did_you_mean(format, _FORMATS)}")
    by_name = figures(folder)
    paths = [
        Path(out) / f"{name}.{format}"
        for name in make_unique([safe_name(n.replace("/", "-")) for n in by_name])
    ]
    raise_faults(Ledger(Path(out)).faults(path.name for path in paths))
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another folder, or pass --overwrite.")
    Path(out).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        drafts = [Path(scratch, path.name) for path in paths]
        _draw(dict(zip(drafts, by_name.values(), strict=True)), format)
        for draft, path in zip(drafts, paths, strict=True):
            write_own(path, draft.read_bytes())
    _log.info("Saved %d figures in %s", len(paths), out)
    return paths


def _draw(by_path: dict[Path, Figure], format: str) -> None:
    """Have Kaleido write each figure to its path."""
    try:
        import kaleido

        kaleido.write_fig_from_object_sync(
            [
                {
                    "fig": fig,
                    "path": path,
                    "opts": {
                        "format": format,
                        "width": _WIDTH_PIXELS,
                        "height": fig.layout.height,
                        "scale": 2 if format == "png" else 1,
                    },
                }
                for path, fig in by_path.items()
            ],
            kopts={"mathjax": False},
            cancel_on_error=True,
        )
    except (ImportError, RuntimeError) as error:
        remedy = 'In the checkout, run pip install ".[figures]", and install Chrome or Chromium.'
        raise InputError(f"figures cannot be saved ({error}). {remedy}") from error


def _page(folder: Path) -> Page:
    """Compose the report of whatever the folder holds."""
    listed = (folder / MANIFEST).exists()
    assessed = listed and read_manifest(folder).kind not in ("comparison", "sweep")
    if assessed:
        return assessment_page(open_assessment(folder))
    return results_page(open_results(folder))


def assessment_page(assessment: Assessment) -> Page:
    """Compose the report of an assessment, with the page of its own study."""
    # Plotly is slow to import, and only the pages need it.
    from tso_dso_cosim.studies.flexibility_page import flexibility_page
    from tso_dso_cosim.studies.storage_siting_page import siting_page
    from tso_dso_cosim.studies.voropai2021.page import study_page

    pages = {"study": study_page, "flexibility": flexibility_page, "siting": siting_page}
    return pages[assessment.kind](assessment)
