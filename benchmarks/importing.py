"""The public OpenDSS models against the engine, as in docs/importing.md: python -m benchmarks.importing."""

import json
import sys

from benchmarks.common import measured_process, table
from benchmarks.flows import MODELS

SCRIPTS = (
    "ieee4/4Bus-YY-Bal.DSS",
    "ieee13/IEEE13Nodeckt.dss",
    "ieee34/ieee34Mod1.dss",
    "ieee123/Run_IEEE123Bus.DSS",
    "ckt5/Master_ckt5.dss",
    "ieee8500/Master-unbal.dss",
    "ieee9500/Master-unbal-initial-config.dss",
)
HEADER = [
    "Model",
    "Buses",
    "Load, kW",
    "Error to a phase, pu",
    "Error to the mean, pu",
    "Lowest voltage, pu",
    "Losses, kW",
    "Error of `ac3`, pu",
]


def checked(script: str, model: str) -> dict:
    return json.loads(
        measured_process("-m", "gridtwostage", "check", MODELS / script, "--model", model, "--json")[2]
    )


def row(script: str) -> list[str]:
    ours, phases = checked(script, "ac"), checked(script, "ac3")
    theirs = ours["opendss"]
    return [
        f"`{script.split('/')[1]}`",
        str(ours["buses"]),
        f"{1e3 * ours['load_mw']:.0f}",
        f"{theirs['max_voltage_error_pu']:.4f}",
        f"{theirs['max_phase_mean_error_pu']:.4f}",
        f"{ours['min_voltage_pu']:.4f}, {theirs['min_voltage_pu']:.4f}",
        f"{ours['losses_kw']:.1f}, {theirs['losses_kw']:.1f}",
        f"{phases['opendss']['max_voltage_error_pu']:.0e}",
    ]


if __name__ == "__main__":
    if not MODELS.is_dir():
        sys.exit(print(f"Skipped: the IEEE feeders are not in {MODELS}."))
    table("The equivalent first, then OpenDSS", HEADER, list(map(row, SCRIPTS)))
