"""`jaxmellin doctor`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxmellin.cli.options import option
from jaxmellin.cli.remarks import printable
from jaxmellin.engines.settings import Precision

if TYPE_CHECKING:
    from jaxmellin.batch.checkup import Finding

_LINE = "{:<16}{:<11}{:>8}{:>8}{:>12}{:>13}  {}"
_ONLY = option("Check only this one.", show_default="both, but float32 on a TPU")


def doctor(
    precision: Annotated[Precision | None, _ONLY] = None,
    as_json: Annotated[bool, option("Print JSON, to paste into a bug report.", "--json")] = False,
) -> None:
    """Check every engine on this machine's device, against published values.

    It exits with 1 if an error is over its bound.
    """
    import jax

    from jaxmellin.batch.checkup import CASES, examine
    from jaxmellin.runtime.machine import describe

    machine = describe()
    precisions: list[Precision] = [precision] if precision else ["float64", "float32"]
    if not machine["devices"]:
        precisions = []
    elif not precision and jax.default_backend() == "tpu":
        precisions = ["float32"]
        machine["advice"].append("a TPU compiles float64 for hours; --precision float64 checks it")
    if not as_json:
        _introduce(machine)
    findings = []
    for each in precisions:
        for case in CASES:
            findings.append(examine(case, each))
            if not as_json:
                _show(findings[-1])
    passed = sum(finding.ok for finding in findings)
    ok = 0 < passed == len(findings)
    if as_json:
        checks = [finding._asdict() for finding in findings]
        print(json.dumps(machine | {"checks": checks, "ok": ok}, indent=2))
    else:
        print(f"\n{passed} of {len(findings)} checks passed")
    raise typer.Exit(0 if ok else 1)


def _introduce(machine: dict[str, Any]) -> None:
    """Print what is known of the machine, and the header of the table of checks."""
    facts = [
        ("versions", ", ".join(map(" ".join, machine["versions"].items()))),
        ("system", machine["system"]),
        ("devices", ", ".join(machine["devices"]) or "none"),
        ("cache", machine["cache"] or "none, so every process compiles (see JAXMELLIN_CACHE)"),
        *(("advice", text) for text in machine["advice"]),
    ]
    for name, text in facts:
        print(f"{name:<10}{printable(text)}")
    header = "engine", "precision", "error", "bound", "compile, s", "rows/s", ""
    print("\n" + _LINE.format(*header).rstrip(), flush=True)


def _show(finding: "Finding") -> None:
    figures = finding.error, finding.bound, finding.compile_seconds, finding.rows_per_second
    pairs = zip(figures, (".0e", ".0e", ".1f", ",.0f"), strict=True)
    cells = ("-" if figure is None else format(figure, style) for figure, style in pairs)
    verdict = "ok" if finding.ok else f"FAILED: {finding.failure or 'over the bound'}"
    print(_LINE.format(finding.engine, finding.precision, *cells, printable(verdict)), flush=True)
