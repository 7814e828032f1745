"""Build the Blender extension, one zip for each platform, with every wheel that it needs."""

import argparse
import json
import runpy
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PLATFORMS = {
    "linux-x64": ["manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux2014_x86_64"],
    "windows-x64": ["win_amd64"],
    "macos-arm64": ["macosx_14_0_arm64"],
}
# Blender brings NumPy: 1.26 with 4.5's Python, and 2 with 5.2's. These versions serve both.
SHARED = [
    "av>=18.1,<19",
    "opencv-contrib-python-headless>=4.11,<4.12",
    "threadpoolctl>=3.1,<4",
    "filelock>=3.20.3,<5",
]
FOR_EACH_PYTHON = ["chardet>=7.8,<8", "scipy>=1.15,<1.17"]
BY_PYTHON = {"3.11": SHARED + FOR_EACH_PYTHON, "3.13": FOR_EACH_PYTHON}
# These are the beginnings of the paths in the core that the add-on never imports.
UNUSED_IN_BLENDER = ("__main__", "cli/", "demo.py", "jobs/batch/", "jobs/demo", "preview/", "report/")


def pip(*arguments: object) -> None:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet", *map(str, arguments), "--no-deps"]
    if subprocess.run(command).returncode:
        sys.exit("pip failed, as it says above. The build needs pip and a way to the package index.")


def sources() -> dict[str, Path]:
    """The zip's files by their names in it. The core goes in as source: the platform takes only published wheels."""
    addon, core = ROOT / "blender_addon", ROOT / "core"
    files = {"LICENSE": ROOT / "LICENSE", "COPYING": addon / "COPYING"}
    files |= {path.relative_to(addon).as_posix(): path for path in sorted(addon.rglob("*.py"))}
    for path in sorted(core.rglob("*.py")):
        if not path.relative_to(core / "l1stab").as_posix().startswith(UNUSED_IN_BLENDER):
            files[path.relative_to(core).as_posix()] = path
    return files


def build(platform: str, folder: Path) -> Path:
    version = runpy.run_path(str(ROOT / "core/l1stab/__init__.py"))["__version__"]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        for python, requirements in BY_PYTHON.items():
            tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
            pip("download", *requirements, *tags, "--python-version", python, "--only-binary=:all:", "--dest", scratch)
        wheels = {f"wheels/{path.name}": path for path in sorted(Path(scratch).glob("*.whl"))}
        listing = {"version": version, "platforms": [platform], "wheels": [f"./{name}" for name in wheels]}
        manifest = "".join(f"{key} = {json.dumps(value)}\n" for key, value in listing.items())
        manifest += (ROOT / "blender_addon/blender_manifest.toml").read_text()
        unfinished = Path(scratch) / "unfinished"
        with zipfile.ZipFile(unfinished, "w") as archive:
            archive.writestr("blender_manifest.toml", manifest)
            for name, path in (sources() | wheels).items():
                archive.write(path, name)
        return unfinished.replace(folder / f"l1stab-{version}-{platform}.zip")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", action="append", choices=list(PLATFORMS), help="default: all")
    parser.add_argument("--output", type=Path, default=ROOT / "dist", help="default: dist")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for platform in arguments.platform or PLATFORMS:
        print(build(platform, arguments.output))


if __name__ == "__main__":
    main()
