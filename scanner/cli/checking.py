"""The command that checks an installation."""

import platform
from typing import Annotated

import typer

from scanner.cli.options import Device, Workers


def check(
    device: Device = "auto",
    workers: Workers = None,
    benchmark: Annotated[bool, typer.Option(help="Also time a million points beside plain diffrax.")] = True,
) -> None:
    """Check the reference tables and the speed on this machine. The output suits a bug report."""
    from scanner.checks.baseline import plain_scanner
    from scanner.checks.timing import beds_box, score_rival, score_scan, time_rival, time_scan
    from scanner.maps.writing import versions
    from scanner.models import BUILT_IN, built_in
    from scanner.sweep.devices import describe_workers, worker_devices

    devices = worker_devices(device, workers)
    print(", ".join(f"{name} {number}" for name, number in versions().items()))
    print(f"{platform.platform()}; {describe_workers(devices)}\n", flush=True)
    has_failed = False
    for precision in ("double", "mixed"):
        for model in BUILT_IN:
            result = score_scan(model, {"precision": precision}, device=device, workers=workers)
            rows = f"{result.rows} rows; wrong: {result.wrong}; undecided: {result.undecided}"
            print(f"{'ok' if result.passes else 'FAILED':<7}{model:<12}{precision:<7}{rows}", flush=True)
            has_failed |= not result.passes
    if benchmark:
        print("\nA million points of the saturated model, past start-up:")
        for precision in ("double", "mixed"):
            timing = time_scan(beds_box(solver={"precision": precision}), device=device, workers=workers)
            print(f"  scan, {precision:<18}{timing.rate:>12,.0f} points/s", flush=True)
        batch = 32 if devices[0].platform == "cpu" else 2**16
        plain = plain_scanner(built_in("saturated"), 500.0, batch, devices)
        right = score_rival(plain, "saturated").share_right
        rate = time_rival(plain, beds_box(), min(32 * batch * len(devices), 2**20))
        print(
            f"  {'plain vmap(diffeqsolve)':<24}{rate:>12,.0f} points/s, {right:.1%} of reference rows right"
        )
    raise typer.Exit(int(has_failed))
