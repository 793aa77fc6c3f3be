"""The first release, to measure against. It is built once, into the user's cache.

`STANBAT_RELEASED` may name a folder that already holds its package.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import platformdirs

COMMIT = "3db3a14"


def environment():
    """For a process that imports that release. Start it with `python -P`."""
    cached = platformdirs.user_cache_path("stanbat") / f"release-{COMMIT}"
    folder = Path(os.environ.get("STANBAT_RELEASED") or cached)
    if not (folder / "stanbat").is_dir():
        with tempfile.TemporaryDirectory() as scratch:
            source = Path(scratch, "source.tar")
            archive = ["git", "archive", "--prefix=source/", "-o", source, COMMIT]
            subprocess.run(archive, cwd=Path(__file__).parents[1], check=True)
            install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, source]
            subprocess.run([sys.executable, *install], check=True)
    return os.environ | {"PYTHONPATH": str(folder)}


def python(*arguments, **options):
    """Without `site`, so that an editable install of today's code cannot stand in for it."""
    env = environment()
    env["PYTHONPATH"] = os.pathsep.join(
        [env["PYTHONPATH"], *(p for p in sys.path if "-packages" in p)]
    )
    return subprocess.run([sys.executable, "-P", "-S", *arguments], env=env, check=True, **options)
