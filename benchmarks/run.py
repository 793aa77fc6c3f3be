"""Every speed target, or those of the parts named, ending with one table.

Each part is a script of this folder, and has a process of its own. A missed target or an absent
peer is shown and stops nothing. The exit status is 1 only if a part failed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from targets import HAND_OVER, Target, show

SCRIPTS = """forecast printed_models peers gibbs regeneration circuit spectra sparse reading
signals updating scale"""
PARTS = {name: [f"{name}.py"] for name in SCRIPTS.split()} | {"large": ["scale.py", "--large"]}


def run(part):
    """Its targets, or None if it failed."""
    print(f"\n=== {part} ===", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "targets.json")
        script, *arguments = PARTS[part]
        command = [sys.executable, Path(__file__).with_name(script), *arguments]
        if subprocess.run(command, env=os.environ | {HAND_OVER: str(results)}).returncode:
            return None
        targets = [Target(**row) for row in json.loads(results.read_text())]
    return [replace(target, name=f"{part}: {target.name}") for target in targets]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or PARTS
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}")
    found = {part: run(part) for part in parts}
    show([target for targets in found.values() for target in targets or ()])
    if failed := [part for part, targets in found.items() if targets is None]:
        sys.exit(f"Failed, with the error shown above: {', '.join(failed)}")


if __name__ == "__main__":
    main()
