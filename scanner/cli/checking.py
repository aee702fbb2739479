"""The command that checks an installation."""

import os
import platform
from typing import TYPE_CHECKING, Annotated

import typer

from scanner.cli.options import Device, Workers, keep_off_gpus

if TYPE_CHECKING:
    import jax

    from scanner.checks.reference import Score

PRECISIONS = ("double", "mixed")
COMPARED_SIDE = 16  # values on each of four axes
SETTINGS = ("JAX_", "XLA_", "CUDA_VISIBLE_DEVICES")


def check(
    device: Device = "auto",
    workers: Workers = None,
    benchmark: Annotated[bool, typer.Option(help="Also time a million points beside plain diffrax.")] = True,
) -> None:
    """Check the reference tables and the speed on this machine. The output suits a bug report."""
    settings = [f"{name}={value}" for name, value in sorted(os.environ.items()) if name.startswith(SETTINGS)]
    if device == "cpu":
        keep_off_gpus()
    from scanner.checks.reference import score_scan
    from scanner.maps.writing import versions
    from scanner.models import BUILT_IN
    from scanner.numerics.platforms import is_gpu
    from scanner.sweep.devices import describe_workers, worker_devices

    devices = worker_devices(device, workers)
    device = "gpu" if is_gpu(devices[0]) else "cpu"
    print(", ".join(f"{name} {number}" for name, number in versions().items()))
    print("; ".join([platform.platform(), describe_workers(devices), *settings]) + "\n", flush=True)
    passed = [
        _shown(model, precision, score_scan(model, {"precision": precision}, device=device, workers=workers))
        for precision in PRECISIONS
        for model in BUILT_IN
    ]
    if device == "gpu":
        passed += _check_gpu(devices[0], workers)
    if benchmark:
        _time(device, devices, workers)
    raise typer.Exit(int(not all(passed)))


def _shown(model: str, setting: str, result: "Score") -> bool:
    wrong, undecided = (
        f"{rows[:10]} and {len(rows) - 10:,} more" if rows[10:] else rows
        for rows in (result.wrong, result.undecided)
    )
    rows = f"{result.rows} rows; wrong: {wrong}; undecided: {undecided}"
    print(f"{'ok' if result.passes else 'FAILED':<7}{model:<12}{setting:<7}{rows}", flush=True)
    return result.passes


def _check_gpu(gpu: "jax.Device", workers: int | None) -> list[bool]:
    from scanner.checks.reference import score_against_cpu, score_strict_passes
    from scanner.checks.timing import beds_box

    passed = [_shown("saturated", "strict", score_strict_passes("saturated", gpu))]
    print("\nThe GPU's map of the demo's box, with the CPU's as the answers:")
    for precision in PRECISIONS:
        box = beds_box(COMPARED_SIDE, {"precision": precision})
        passed.append(_shown("saturated", precision, score_against_cpu(box, workers)))
    print(f"{' '.join(gpu.client.platform_version.split())}; memory: {gpu.memory_stats()}")
    return passed


def _time(device: str, devices: "list[jax.Device]", workers: int | None) -> None:
    from scanner.checks.baseline import plain_scanner
    from scanner.checks.timing import beds_box, score_rival, time_rival, time_scan
    from scanner.inputs.model.built_in import built_in

    print("\nA million points of the saturated model, past start-up, with seconds summed over all threads:")
    for precision in PRECISIONS:
        timing = time_scan(beds_box(solver={"precision": precision}), device=device, workers=workers)
        print(f"  scan, {precision:<18}{timing.rate:>12,.0f} points/s")
        for activity, seconds in timing.seconds.items():
            print(f"    {activity:<26}{seconds:>8.3f} s")
        counts = (f"{name.replace('_', ' ')} {count:.3g}" for name, count in timing.work.items())
        print(f"    for each point: {', '.join(counts)}", flush=True)
    batch, threads = (32, devices) if device == "cpu" else (2**16, list(dict.fromkeys(devices)))
    plain = plain_scanner(built_in("saturated"), 500.0, batch, threads)
    right = score_rival(plain, "saturated").share_right
    rate = time_rival(plain, beds_box(), min(32 * batch * len(threads), 2**20))
    print(f"  {'plain vmap(diffeqsolve)':<24}{rate:>12,.0f} points/s, {right:.1%} of reference rows right")
