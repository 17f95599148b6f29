"""Defines `lnrreg batch`, which finds the brackets in a folder and fuses each.

`scan` lists the files and has `grouping` sort them into brackets. `finished` names each bracket's picture and tells
whether it exists already. `work` fuses the rest, and `review` and `report` describe the results.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..._core.errors import InputError
from ..console import one_line, say
from ..options import PATH, Settings, alignment_options, fusion_options

if TYPE_CHECKING:
    from .scan import FolderScan


@click.command()
@click.argument("folder", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, help="The folder for the pictures.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["jpg", "png", "tif", "webp", "exr", "hdr", "dng"], case_sensitive=False),
    default="jpg",
    show_default=True,
)
@click.option(
    "--count",
    type=click.IntRange(2),
    help="Group this many files at a time, by name, instead of by tags and pixels.",
)
@click.option(
    "--pause",
    type=click.FloatRange(0),
    help="End a bracket at any pause of over this many seconds. By default, a bracket may pause for up to 5 minutes "
    "if its tags and pixels support it.",
)
@click.option("--raw", is_flag=True, help="Of a RAW + JPEG pair, take the RAW file.")
@click.option("-n", "--dry-run", is_flag=True, help="Show the grouping, and write nothing.")
@click.option("--force", is_flag=True, help="Make pictures again that are already there.")
@click.option("--report", is_flag=True, help="Write report.html beside the pictures, to review them at a glance.")
@alignment_options
@fusion_options
def batch(
    folder: Path,
    output: Path,
    suffix: str,
    count: int | None,
    pause: float | None,
    raw: bool,
    dry_run: bool,
    force: bool,
    report: bool,
    **options: Any,
) -> None:
    """Find the brackets in FOLDER and its subfolders, and fuse each."""
    from ...io.atomic import remove_abandoned
    from ..job import check_options
    from .finished import OutputFolder
    from .report import check_page, write_report
    from .scan import PREVIEWS, Failure, FolderScan
    from .work import plan_task, run_tasks

    settings = Settings(**options)
    check_options(output / f"*.{suffix}", settings)
    if pause is not None and not pause >= 0:
        raise InputError(f"--pause {pause}: expected a number of seconds")
    if output.resolve() == folder.resolve():
        raise InputError(f"{output}: is the input folder, so the next run would take its pictures for frames")
    scan, output_folder = FolderScan(), OutputFolder(folder, output, suffix)
    folders = scan.folders(folder, output, prefer_raw=raw)
    if count:
        scan.group_by_count(folders, count)
        if dry_run:
            scan.drop_mixed_scenes()
    else:
        scan.find_brackets(folders, pause, None if force else output_folder)
    if not (scan.brackets or scan.singles or scan.failures):
        raise InputError(f"{folder}: holds no pictures")
    tasks = [
        plan_task(frames, output, output_folder, force=force, report=report, grouped_by_count=bool(count))
        for frames in scan.brackets
    ]
    if dry_run:
        for task in tasks:
            click.echo(one_line(f"{task.picture} <- {' '.join(frame.name for frame in task.frames)}"))
        counts = {"to fuse": sum(task.fuse for task in tasks), "already done": sum(not task.fuse for task in tasks)}
    else:
        _create_output_folder(output)
        for place in {output, output / PREVIEWS, *(task.picture.parent for task in tasks)}:
            remove_abandoned(place)
        if report:
            check_page(output)
        due = [task for task in tasks if task.fuse or task.review]
        outcomes = run_tasks(due, output, output_folder, settings)
        failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        scan.failures += failures
        counts = {"fused": outcomes.count(True), "already done": len(tasks) - outcomes.count(True) - len(failures)}
        if report:
            say(f"Report: {write_report(output, scan)}")
    if suffix in ("exr", "hdr") and settings.scale != "tags" and len(tasks) > 1:
        say("Each file's scale is its own reference's white. For a panorama or a time-lapse, use --scale tags.")
    _print_summary(scan, counts)
    sys.exit(1 if scan.failures else 0)


def _print_summary(scan: FolderScan, counts: dict[str, int]) -> None:
    """Print what was skipped, left out or failed, and then one line with the number of each outcome."""
    for note in scan.notes:
        say(f"Skipped: {note}")
    for path in scan.singles:
        say(f"Not in a bracket: {path}")
    for failure in scan.failures:
        say(f"Failed: {failure.message}")
    outcomes = (counts | {"not in a bracket": len(scan.singles)}).items()
    say(", ".join([*(f"{number} {outcome}" for outcome, number in outcomes if number), f"{len(scan.failures)} failed"]))


def _create_output_folder(output: Path) -> None:
    """Create the output folder, and raise InputError if files cannot be written in it."""
    import tempfile

    try:
        output.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output).close()
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror})") from None
