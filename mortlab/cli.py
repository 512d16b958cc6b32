"""The `mortlab` command."""

import argparse
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

import mortlab as ml
from mortlab.api import course
from mortlab.api.warm_up import warming_up
from mortlab.fitting.specification import Keywords
from mortlab.support.storage import shipped

_FIRST_NOTEBOOK = "00_start_here.ipynb"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mortlab", description="Models of the age pattern of mortality.")
    parser.add_argument("--version", action="version", version=ml.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fit = commands.add_parser("fit", help="fit a law to a file and print the fit")
    fit.set_defaults(run=_fit)
    fit.add_argument("files", nargs="+", metavar="FILE", help="one or more files, or a name that ml.load knows")
    fit.add_argument("--model", required=True, help="such as hn_2sn, siler or gompertz")
    fit.add_argument("--objective", help="such as multinomial, poisson or relative_qx")
    fit.add_argument("--ages", nargs=2, type=float, metavar=("FIRST", "LAST"), help="both included")
    fit.add_argument("--total-deaths", type=float, help="the multinomial's sample size, if the file has no deaths")
    selecting = fit.add_argument_group("selecting (several tables are each fitted)")
    selecting.add_argument("--population")
    selecting.add_argument("--sex", choices=["female", "male", "total"])
    selecting.add_argument("--year", type=int, nargs="+")
    reading = fit.add_argument_group("reading (see ml.read)")
    reading.add_argument("--column", action="append", default=[], metavar="HEADING=ROLE")
    reading.add_argument("--per", type=float)
    for name in ("sheet", "measure", "decimal", "encoding"):
        reading.add_argument(f"--{name}")
    writing = fit.add_argument_group("writing")
    writing.add_argument("--csv", type=Path, metavar="PATH", help="write the parameters")
    writing.add_argument("--life-table", type=Path, metavar="PATH", help="write the fitted life table as CSV")
    lab = commands.add_parser(
        "lab",
        help="copy the notebooks and the manual to a folder, and open JupyterLab",
        description="Copy the notebooks and the manual to a folder, and open JupyterLab. No existing file is replaced.",
        epilog="Any other flag goes to JupyterLab, such as --port=8890, --no-browser or --allow-root.",
    )
    lab.set_defaults(run=_lab)
    lab.add_argument(
        "folder", nargs="?", type=Path, default=Path("mortlab-notebooks"), metavar="FOLDER", help="default: %(default)s"
    )
    lab.add_argument("--solutions", action="store_true", help="also copy the solved labs")
    lab.add_argument("--copy-only", action="store_true", help="do not open JupyterLab")
    graded = commands.add_parser(
        "course",
        help="set up an instructor's folder, with the graded assignments",
        description="Set up a course folder for nbgrader, with four assignments. No existing file is replaced.",
    )
    graded.set_defaults(run=_course)
    graded.add_argument("folder", type=Path, metavar="FOLDER")
    return parser


def _read(arguments: argparse.Namespace) -> ml.Mortality:
    first = arguments.files[0]
    looks_like_a_name = first.replace("+", "").replace(" ", "").isalpha()
    if len(arguments.files) == 1 and looks_like_a_name and not Path(first).exists():
        data = ml.load(first)
    else:
        options = {name: getattr(arguments, name) for name in ("sheet", "sex", "measure", "per", "decimal", "encoding")}
        pairs = [text.rpartition("=") for text in arguments.column]
        data = ml.read(arguments.files, columns={heading: role for heading, _, role in pairs}, **options)
    return data.select(population=arguments.population, sex=arguments.sex, year=arguments.year)


def _fit(arguments: argparse.Namespace) -> int:
    for output in (arguments.csv, arguments.life_table):
        if (
            output
            and output.exists()
            and any(Path(file).exists() and output.samefile(file) for file in arguments.files)
        ):
            raise ml.DataError(f"{output} is an input file. Write to another path.")
    data = _read(arguments)
    ages = tuple(arguments.ages) if arguments.ages else None
    options: Keywords = {"objective": arguments.objective, "ages": ages, "total_deaths": arguments.total_deaths}
    if len(data) == 1 or arguments.life_table:
        fit = ml.fit(str(arguments.model), data, **options)
        print(fit)
        if arguments.csv:
            fit.summary().to_csv(arguments.csv, index_label="parameter")
        if arguments.life_table:
            fit.life_table().to_csv(arguments.life_table)
        return 0 if fit.converged else 1
    fits = ml.fit_each(arguments.model, data, **options)
    frame = fits.to_frame()
    print(fits)
    print(frame.drop(columns="error").to_string(index=False, max_rows=40, float_format="{:.6g}".format))
    if arguments.csv:
        ml.export(frame, arguments.csv)
    return 0 if frame["converged"].all() else 1


def _copy(files: course.Files, folder: Path) -> None:
    copied = course.copy_to(folder, files)
    written, kept = copied.written, len(copied.kept)
    print(f"Copied {written} files to {folder}, and left {kept} existing ones as they were.", flush=True)
    # A notebook that differs has only been worked in, and nbgrader's settings are there to be changed.
    helpers = [path for path, differs in copied.kept.items() if differs and path.suffix == ".py" and path.parent.name]
    if helpers:
        print(
            f"Some code that the notebooks import is not this release's, such as {helpers[0]}. Notebooks that were "
            "copied earlier may need it, but newer ones may fail with it. Copy those to a new folder.",
            file=sys.stderr,
        )


def _lab(arguments: argparse.Namespace) -> int:
    root, first = arguments.folder, _FIRST_NOTEBOOK
    if root.is_dir() and root.samefile(shipped("notebooks")):
        # The project's own notebooks link to the manual beside their folder, so JupyterLab must see both.
        root, first = shipped("notebooks").parent, f"notebooks/{first}"
    else:
        _copy(course.for_students(arguments.solutions), root)
    if arguments.copy_only:
        return 0
    from jupyterlab.labapp import LabApp

    flags = list(arguments.jupyter_flags)
    if not any("default_url" in flag for flag in flags):
        flags.append(f"--LabApp.default_url=/lab/tree/{first}")
    with warming_up():
        print(f"Opening {_FIRST_NOTEBOOK} in JupyterLab. Press Ctrl-C twice here to stop it.", flush=True)
        LabApp.launch_instance([str(root), *flags])
    return 0


def _course(arguments: argparse.Namespace) -> int:
    _copy(course.for_instructors(), arguments.folder)
    if not importlib.util.find_spec("nbgrader"):
        print("Grading needs nbgrader, which is not installed. Install it with: pip install nbgrader")
    print(f"The folder holds the solutions, so keep it from students. In {arguments.folder}, the next steps are:")
    print("  nbgrader generate_assignment assignment1   # writes the students' copy to release/assignment1")
    print("  nbgrader autograde assignment1             # grades each submitted/STUDENT_ID/assignment1")
    print("  nbgrader export                            # writes the marks to grades.csv")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a fit did not converge, or with 2 on bad input."""
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and arguments.run is not _lab:
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    arguments.jupyter_flags = extra
    try:
        return int(arguments.run(arguments))
    except (ml.DataError, OSError) as error:
        print(f"mortlab: {error}", file=sys.stderr)
        return 2
