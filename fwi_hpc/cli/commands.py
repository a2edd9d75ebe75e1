"""The commands that only hand their arguments on. Each imports what it needs when it runs."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from fwi_hpc.cli import terminal
from fwi_hpc.domain import InputError


def set_option(help: str) -> Any:
    return typer.Option("--set", metavar="KEY=VALUE", help=f"{help} Repeatable.")


ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")]
Overrides = Annotated[
    list[str] | None,
    set_option("Override a setting, as in model.vp=other.sgy or stage.macro.cycles=2."),
]
Fresh = Annotated[
    bool, typer.Option("--fresh", help="Move an old run in DIR aside and start again.")
]
TimeLimit = Annotated[
    str | None,
    typer.Option(
        metavar="T",
        help="Stop with a checkpoint after this long: seconds, or 45m, 2h30m, 1-12:00:00.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def demo(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="fwi, ipwi, rwi, jfwi, tfwi, jmi, rcjmi, tomography, land or 3d."
        ),
    ] = "jfwi",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where it all goes. Default: runs/demo-NAME.")
    ] = None,
    data_only: Annotated[
        bool, typer.Option("--data-only", help="Write the example's files, and do not invert them.")
    ] = False,
    fresh: Fresh = False,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Build an example's model and data, invert them and write the report.

    It stops and resumes like `run`.
    """
    from fwi_hpc.workflow.demonstrating import Demo
    from fwi_hpc.workflow.running import run

    example = Demo(name, out, overrides or [])
    with terminal.progress_bar() as watcher:
        example.write(fresh, watcher)
        if data_only:
            print(f"{example.folder} holds {', '.join(example.files)}.")
            return
        directory = run(
            example.config,
            example.folder / "run",
            overrides=example.overrides,
            fresh=fresh,
            time_limit=time_limit,
            watcher=watcher,
        )
        example.compare(directory)


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE", help="Shots, picks, models, a wavelet, tables of positions."
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="CONFIG", help="Where to write it; - prints it.")
    ] = Path("config.toml"),
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Replace an existing file; an edited one is kept as NAME.old-1."
        ),
    ] = False,
    overrides: Annotated[
        list[str] | None, set_option("Settle a key, as in data.sensor=vz or model.spacing=0.5.")
    ] = None,
) -> None:
    """Write a commented configuration, filled in from your files."""
    from fwi_hpc import io
    from fwi_hpc.workflow.drafting import draft

    paths = io.expand(files or [])
    if str(out) == "-":
        print(draft(paths, Path(), overrides or ()), end="")
        return
    output = io.Output.of(out, "init", "--out")
    if os.path.lexists(output) and not force:
        raise InputError(f"{out} exists already; choose another --out, or replace it with --force")
    text = draft(paths, output.check(paths).path.parent, overrides or ())
    with io.replacing(output) as aside:
        aside.write_text(text, encoding="utf-8", errors="replace")
    print(f"Wrote {out}. Read it through, then run: fwi-hpc check {shlex.quote(str(out))}")


def check(
    config_file: ConfigFile,
    ranks: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Estimate for N ranks. Default: those started."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Find in seconds what would fail later, and estimate time and memory."""
    from fwi_hpc.workflow import checking

    for finding in checking.check(_loaded(config_file, overrides), ranks):
        print(f"{finding.topic:15} {finding.text}", flush=True)
    print("No errors.")


def preprocess(
    config_file: ConfigFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="SEG-Y file for the processed shots.")
    ] = None,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="CSV or .sgt file for the first arrivals.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the data as [preprocess] leaves them, or their first arrivals."""
    from fwi_hpc.domain.units import shown
    from fwi_hpc.workflow import preprocessing

    if out is None and picks is None:
        raise InputError("there is nothing to write. Give --out FILE, --picks FILE or both.")
    survey, picked = preprocessing.preprocess(_loaded(config_file, overrides), out, picks)
    traces = sum(len(shot.receivers) for shot in survey.shots)
    if out:
        print(
            f"Wrote {out}: {len(survey.shots)} shots, {traces} traces, "
            f"{survey.time.samples} samples of {shown(survey.time.dt, 's', 6)}."
        )
    if picks:
        print(f"Wrote {picks}: {picked} first arrivals.")


def attenuation(
    config_file: ConfigFile,
    q: Annotated[
        list[float] | None,
        typer.Option("--q", metavar="Q", help="A Q to try. Repeatable. Default: 20 to 200."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Compare in this band (Hz). Default: the wavelet's."),
    ] = None,
    min_offset: Annotated[
        float, typer.Option(min=0, metavar="M", help="Leave out nearer traces (m).")
    ] = 0,
    max_offset: Annotated[
        float | None, typer.Option(min=1e-9, metavar="M", help="Leave out farther traces (m).")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="PNG file for a figure.")] = None,
    overrides: Overrides = None,
) -> None:
    """Compare rms amplitude against offset for several Q, to choose model.q."""
    from fwi_hpc.methods.base import CycleSettings
    from fwi_hpc.workflow.attenuating import TRIALS, compare_q

    if band and not 0 <= band[0] < band[1] < float("inf"):
        raise InputError("--band is LOW HIGH in Hz, from 0 up and with LOW below HIGH.")
    settings = CycleSettings.model_construct(
        band=band, min_offset=min_offset, max_offset=max_offset
    )
    loaded = _loaded(config_file, overrides)
    for line in compare_q(loaded, q or TRIALS, settings, out):
        print(line)


def simulate(
    config: ConfigFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the shots.")],
    overrides: Overrides = None,
) -> None:
    """Write synthetic shots, in the geometry of [survey] or else of [data]."""
    from fwi_hpc.workflow import simulating

    with terminal.progress_bar() as watcher:
        simulating.simulate(config, out, overrides=overrides or (), watcher=watcher)


def traveltimes(
    config_file: ConfigFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="CSV file for the times.")],
    horizon: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEPTH|FILE",
            help="Add the reflection from this depth in m, or from a table of x and depth. "
            "Repeatable.",
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the modelled times of first arrivals and reflections, for every trace."""
    from fwi_hpc.workflow.traveltimes import write_times

    write_times(_loaded(config_file, overrides), out, horizon or [])


def run(
    config: ConfigFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's directory. Default: runs/NAME for NAME.toml."),
    ] = None,
    fresh: Fresh = False,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Invert the data, or resume if DIR holds a checkpoint.

    SIGTERM, SIGUSR1, Ctrl-C, the time limit and the end of a SLURM job stop it with exit code 75.
    """
    from fwi_hpc.workflow import running

    with terminal.progress_bar() as watcher:
        running.run(
            config,
            out,
            overrides=overrides or (),
            fresh=fresh,
            time_limit=time_limit,
            watcher=watcher,
        )


def migrate(
    config: ConfigFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The migration's directory.")],
    fresh: Fresh = False,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Make a reverse-time image and image gathers in the velocity of [model].

    To judge a result, add --set model.vp=RUN/vp.sgy. The settings are those of the file's last
    `migrate` stage, or else given as in --set stage.migrate.positions=[2000,4000].
    It stops and resumes like `run`.
    """
    from fwi_hpc.report.summary import judged
    from fwi_hpc.workflow import migrating
    from fwi_hpc.workflow.store.directory import GATHERS, IMAGE

    with terminal.progress_bar() as watcher:
        merits = migrating.migrate(
            config,
            out,
            overrides=overrides or (),
            fresh=fresh,
            time_limit=time_limit,
            watcher=watcher,
        )
    print(f"The image is {out / IMAGE}, and the gathers are {out / GATHERS}.")
    print(f"The gathers have {judged(merits)}.")


def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory.")],
    config: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="Take the [[report.wells]] of this configuration."),
    ] = None,
    overrides: Annotated[
        list[str] | None, set_option("Give the wells, as in report.wells=[{file=a.las,x=900}].")
    ] = None,
) -> None:
    """Write report.html again, for a finished or an unfinished run. It needs only DIR."""
    from fwi_hpc.report.summary import sentences
    from fwi_hpc.workflow import reporting
    from fwi_hpc.workflow.appraisal.reading import read_run

    path = reporting.report(directory, config, overrides=overrides or ())
    print(*sentences(read_run(path.parent)), f"The report is {path}.", sep="\n")


def _loaded(path: Path, overrides: list[str] | None) -> Any:
    from fwi_hpc import config

    return config.load(path, overrides or ())
