"""Commands that describe a model, a map or a point."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scanner
from scanner.cli.drawing import Log, write
from scanner.cli.options import Assignments, Json, Labels, MapPath, ModelName, labels_in
from scanner.cli.reporting import in_a_line, print_counts, print_table
from scanner.errors import InputError
from scanner.plots.saving import figure_path
from scanner.regimes import EXPLANATIONS, Reason

if TYPE_CHECKING:
    from scanner.analysis.point import Cycle, Equilibrium, Irregular, Point
    from scanner.cli.subject import Subject
    from scanner.models.contract import Model

MOST_SHOWN = 12  # entries of a state: with more, the text adds up the groups, and the JSON has each


def models(
    name: Annotated[str | None, typer.Argument(help="A built-in name or a model file.")] = None,
) -> None:
    """List the models, or show one: equations, parameters and source."""
    from scanner.inputs.model.built_in import built_in
    from scanner.models import BUILT_IN

    if name is None:
        print_table(
            [(model.name, " ".join(model.parameters), model.source) for model in map(built_in, BUILT_IN)]
        )
        print("\nscanner models NAME shows the equations and parameters of one.")
        return
    from scanner.cli.subject import read_subject

    model = read_subject(name).model
    print(model.name + (f" ({model.source})" if model.source else ""), end="\n\n")
    print(*(f"  {equation}" for equation in model.equations), sep="\n", end="\n\n")
    rows = [(key, f"{p.default:g}", p.domain, p.meaning) for key, p in model.parameters.items()]
    print_table([("parameter", "default", "domain", "meaning"), *rows])
    print(*(f"\nThe domain also needs {rule}." for rule in model.rules), sep="")
    if model.kind != "built-in":
        _print_account(model)
    else:
        print(f"R0 may be given in place of {model.transmission}.")


def _print_account(model: "Model") -> None:
    from scanner.coordinates.account import account

    topics, found = account(model), scanner.point(model)
    free = [_in_brief(at.state) for at in found.equilibria if at.kind == "free"]
    when = "at the defaults, and t = 0" if model.forcing_period else "at the defaults"
    topics["disease-free"] = f"{'; '.join(reversed(free))} ({when})" if free else "none at the defaults"
    rate = model.transmission or "a parameter that `transmission` names"
    if not model.derives_r0:
        topics["R0"] = "a parameter, so none is derived"
    elif found.R0 is None:
        topics["R0"] = "has no finite value at the defaults"
    else:
        topics["R0"] = f"{found.R0:.7g} at the defaults; it may be given in place of {rate}"
    print(*model.remarks(), "\n" * bool(model.remarks()) + "What the scanner derives:", sep="\n")
    print_table(list(topics.items()))


def info(path: MapPath, as_json: Json = False) -> None:
    """Show a map's axes, regime counts, progress and provenance."""
    from scanner.maps.summary import summarise

    summary = summarise(path)
    if as_json:
        return print(json.dumps(summary))
    state = "finished" if summary["progress"] == 1 else f"unfinished, {summary['progress']:.1%} done"
    print(f"{path}: {summary['model']}, {summary['points']:,} points, {state}\n")
    axes = (summary["axes"] | summary.get("uncertain", {})).items()
    print_table(
        [(name, f"{axis['num']:,} values", f"{axis['min']:g} to {axis['max']:g}") for name, axis in axes]
    )
    print()
    print_counts(summary)
    print()
    for name, stated in (outputs := summary.get("outputs", {})).items():
        outputs[name] = stated if isinstance(stated, str) else f"{stated['take']} of {stated['of']}"
    settings = "parameters", "network", "data", "layers", "solver", "basins", "outputs"
    provenance = "device", "backend", "created", "versions", "format_version"
    print_table([(key, in_a_line(summary.get(key))) for key in (*settings, *provenance) if summary.get(key)])
    return None


def point(
    model: ModelName,
    values: Assignments = None,
    as_json: Json = False,
    basins: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Measure the basins with this many starts. By default as a file says."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FIG", help="Draw the phase portrait and time series.")
    ] = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="S,I", help="Draw the trajectory from here. Repeatable.")
    ] = None,
    log: Log = None,
    label: Labels = None,
) -> None:
    """Show the equilibria and attractors at one point."""
    if plot is None and (start or label or log is not None):
        raise InputError("--start, --label, --log and --linear shape the figure, so they need --plot FIG")
    plot, labels = plot and figure_path(plot), labels_in(label)
    from scanner.cli.subject import read_subject

    subject = read_subject(model, values, basins)
    table = asdict(subject.basins) if subject.basins else None
    found = scanner.point(
        subject.model, subject.values, solver=subject.solver_changes, basins=table, outputs=subject.outputs
    )
    if plot:
        starts = [words.split(",") for words in start or []]
        draw = partial(scanner.portrait, starts=starts, log=log, solver=subject.solver_changes, basins=table)
        write(lambda: draw(subject.model, subject.values, labels=labels), plot)
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        _print_point(found, subject, model)


def _print_point(found: "Point", subject: "Subject", source: str) -> None:
    r0 = f"; R0 = {found.R0:.7g}" if found.R0 and "R0" not in found.parameters else ""
    print(f"{found.model}: {in_a_line(found.parameters)}{r0}")
    if subject.solver_changes:
        print(f"Solver, as in {source}: {in_a_line(subject.solver_changes)}")
    because = f", because {EXPLANATIONS[Reason[found.reason]]}" if found.reason else ""
    print(f"Regime: {found.regime}{because}")
    print_table(_attractor_rows(found, bool(subject.model.forcing_period)))
    if found.outputs:
        words = "Long-run means" if all(isinstance(at, str) for at in subject.outputs.values()) else "Outputs"
        print(f"{words}: {in_a_line(found.outputs)}")
    if found.basins and (basins := subject.basins):
        seed = f" (seed {basins.seed}, as in {source})" if basins.seed else ""
        print(f"Shares of {basins.starts:,} starts{seed}: {in_a_line(found.basins)}")


def _in_brief(state: dict[str, float]) -> str:
    if len(state) <= MOST_SHOWN or not any("[" in cell for cell in state):
        return in_a_line(state)
    totals: dict[str, float] = {}
    for cell, amount in state.items():
        name = cell.partition("[")[0]
        totals[name] = totals.get(name, 0) + amount
    return f"{in_a_line(totals)} in all groups"


def _output_rows(at: "Equilibrium | Cycle | Irregular") -> list[tuple[str, str, str]]:
    """A mean alone would hide how far its output swings."""
    words = []
    for name, value in at.outputs.items():
        own, low, high = ("none" if each is None else f"{each:.6g}" for each in (value, *at.ranges[name]))
        words.append(f"{name}={own}" + f" (from {low} to {high})" * (own not in (low, high)))
    return [("", "", ", ".join(words))] * bool(words)


def _attractor_rows(found: "Point", is_forced: bool) -> list[tuple[str, str, str]]:
    rows = []
    for at in found.equilibria:
        peak = f"peak={at.level:.6g}; " if at.level else ""
        words = f"repeats with the forcing: {peak}at t = 0, " if is_forced else ""
        rows.append((at.kind, "stable" if at.stable else "unstable", words + _in_brief(at.state)))
        rows += _output_rows(at) if at.stable else []
    for on in found.cycles:
        extremes = f"peak={on.peak:.6g}, log10_trough={on.log10_trough:.6g}"
        rows.append(("cycle", "stable", f"period={on.period:.6g}, {extremes}"))
        rows += _output_rows(on)
    if wild := found.irregular:
        extremes = f"peak={wild.peak:.3g}, log10_trough={wild.log10_trough:.3g}"
        rows.append(("irregular", "stable", f"lyapunov={wild.lyapunov:.2g}, {extremes}"))
        rows += _output_rows(wild)
    return rows + [("free", "stable", f"the infection fades, and the hosts {fate}") for fate in found.hosts]
