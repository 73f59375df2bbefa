"""The list of what a comparison, a sweep or an assessment has put in its folder."""

from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict

from scenarios.errors import InputError
from simulators.recording.own_files import write_own
from simulators.recording.tables import RESULT_FORMAT_VERSION

MANIFEST = "contents.json"


def require_inside(name: str) -> str:
    """Return a relative path, or raise `ValueError` if it leaves its folder on any system."""
    for path in (PurePosixPath(name), PureWindowsPath(name)):
        if path.anchor or ".." in path.parts or not path.parts:
            raise ValueError(f"{name} leads out of the folder")
    return name


_Inside = Annotated[str, AfterValidator(require_inside)]


class Manifest(BaseModel):
    """The content of `contents.json`, by which a folder is opened and can be overwritten.

    Attributes:
        result_format_version: The version of the stored format.
        kind: What the folder holds.
        parts: The folders of the runs, comparisons or sweeps within it, as relative paths.
        files: The other files that this program wrote there.
        facts: Whatever else it takes to open this kind, such as a sweep's cases.
    """

    model_config = ConfigDict(frozen=True)

    result_format_version: int = RESULT_FORMAT_VERSION
    kind: Literal["comparison", "sweep", "study", "flexibility", "siting"]
    parts: list[_Inside] = []
    files: list[_Inside] = []
    facts: dict[str, Any] = {}


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write a folder's `contents.json`, and create the folder if need be."""
    folder.mkdir(parents=True, exist_ok=True)
    write_own(folder / MANIFEST, manifest.model_dump_json(indent=2) + "\n")


def read_manifest(folder: Path) -> Manifest:
    """Read a folder's `contents.json`. Raise `InputError` if it is missing, damaged or too new."""
    path = folder / MANIFEST
    try:
        manifest = Manifest.model_validate_json(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is damaged, or missing. Restore it, or run again.") from error
    if manifest.result_format_version > RESULT_FORMAT_VERSION:
        raise InputError(
            f"{path}: has a newer format than this version reads. Upgrade tso-dso-cosim."
        )
    return manifest
