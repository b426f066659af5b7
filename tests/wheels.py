"""Ask pip for wheels of all that geosae requires on the systems that CI cannot run."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

SYSTEMS = {
    "win_amd64": {
        "sys_platform": "win32",
        "platform_system": "Windows",
        "platform_machine": "AMD64",
    },
    "macosx_14_0_arm64": {
        "sys_platform": "darwin",
        "platform_system": "Darwin",
        "platform_machine": "arm64",
    },
    "macosx_14_0_x86_64": {
        "sys_platform": "darwin",
        "platform_system": "Darwin",
        "platform_machine": "x86_64",
    },
}

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for platform, system in SYSTEMS.items():
        # pip would judge the markers by this machine.
        needed = [
            f"{wish.name}{wish.specifier}"
            for wish in map(Requirement, project["dependencies"])
            if wish.marker is None or wish.marker.evaluate(system)
        ]
        with tempfile.TemporaryDirectory() as folder:
            words = [
                "download",
                "--quiet",
                "--only-binary=:all:",
                "--platform",
                platform,
                "--dest",
                folder,
            ]
            subprocess.run([sys.executable, "-m", "pip", *words, *needed], check=True)
        print(f"{platform}: all {len(needed)} requirements have wheels")
