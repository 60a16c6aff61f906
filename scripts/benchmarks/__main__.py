"""Time brfp against tclean and WSClean, one program at a time, and print Markdown tables.

Figures that pass their limits, and programs that fail, are listed on standard error, and the exit
status is then 1. Run it on an otherwise idle machine.
"""

import argparse
import compileall
import json
import os
import pkgutil
import platform
import shutil
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from scripts.benchmarks import scenarios
from scripts.benchmarks.bench import Bench, SkippedError
from scripts.benchmarks.process import ProgramError

ROOT = Path(__file__).resolve().parents[2]
NAMES = [module.name for module in pkgutil.iter_modules(scenarios.__path__)]


def main(words: list[str] | None = None) -> int:
    options = _parser().parse_args(words)
    bench = Bench(
        work=options.work.resolve(),
        shared=options.shared.resolve(),
        quick=options.quick,
        peers=not options.no_peers,
    )
    shutil.rmtree(bench.work / "runs", ignore_errors=True)
    # Compiling and first reading the modules is no part of any run.
    compileall.compile_dir(ROOT / "brfp_radio", quiet=1)
    bench.python("import brfp_radio.cli.commands.image, brfp_radio.workflows.image")
    memory_gb = psutil.virtual_memory().total / 1e9
    machine = f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GB of memory"
    print(machine + ("; small data, to which no limit applies" if bench.quick else ""))
    results = {name: _run(name, bench) for name in options.only or NAMES}
    record = {"format_version": 1, "machine": machine, "quick": bench.quick, "scenarios": results}
    (bench.work / "results.json").write_text(json.dumps(record, indent=2))
    problems = [f"{name}: {each}" for name, result in results.items() for each in result["faults"]]
    print("", *(problems or ["Every figure is within its limit."]), sep="\n", file=sys.stderr)
    return 1 if problems else 0


def _run(name: str, bench: Bench) -> dict[str, Any]:
    module = import_module(f"{scenarios.__name__}.{name}")
    print(f"\n### {(module.__doc__ or name).splitlines()[0].rstrip('.')}", flush=True)
    result: dict[str, Any] = {"tables": [], "faults": []}
    try:
        for table in module.run(bench):
            print(f"\n{table.markdown()}", flush=True)
            result["tables"].append(asdict(table))
            result["faults"] += [] if bench.quick else table.missed
    except SkippedError as reason:
        print(f"\nSkipped: {reason}")
        result["skipped"] = str(reason)
    except ProgramError as error:
        result["faults"].append(str(error))
    return result


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    add = parser.add_argument
    add("--only", action="append", choices=NAMES, help="run this scenario; may be repeated")
    add("--quick", action="store_true", help="use small data, to try the scenarios out")
    add("--no-peers", action="store_true", help="run neither tclean nor WSClean")
    add(
        "--work",
        type=Path,
        default=ROOT / "build" / "benchmark",
        help="where data (kept for next time), runs and results.json go; default build/benchmark",
    )
    add(
        "--shared",
        type=Path,
        default=Path(os.environ.get("BRFP_TEST_DATA", ROOT.parent / "shared")),
        help="the folder of real data and scored cases; default $BRFP_TEST_DATA or ../shared",
    )
    return parser


if __name__ == "__main__":
    sys.exit(main())
