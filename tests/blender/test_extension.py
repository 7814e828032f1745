import os
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import distribution

from support import ROOT, jitter, read
from systems import program

PLATFORM = {"linux": "linux-x64", "win32": "windows-x64", "darwin": "macos-arm64"}[sys.platform]

INSTALL_AND_RUN = """
import importlib.util, json, os, runpy, sys, bpy
assert not any(importlib.util.find_spec(name) for name in ("l1stab", "cv2", "av", "scipy", "numba"))
bpy.ops.extensions.package_install_files(filepath=sys.argv[1], repo="user_default", enable_on_install=True)
runpy.run_path(sys.argv[2])
bpy.ops.l1stab.update(output="RENDERED", crop=0, fill=0.15, deblur=True, faces="KEEP")
assert json.loads(bpy.context.scene.sequence_editor.strips[0]["l1stab"])["filled"] > 0
# These libraries must stay out of Blender's own process.
assert not {"l1stab", "cv2", "av", "scipy"} & sys.modules.keys()
scene = bpy.context.scene
scene.render.compositor_device, scene.render.filepath, scene.frame_end = "CPU", "//frame", 6
bpy.ops.render.render(animation=True)
os._exit(0)  # Blender 4.5 as a Python module can hang while it shuts down.
"""


def test_the_zip_is_valid_and_works_where_there_is_only_bpy(shaky, tmp_path):
    build = [sys.executable, ROOT / "scripts/build_extension.py", "--platform", PLATFORM, "--output", tmp_path]
    archive = subprocess.run(build, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
    blender = distribution("bpy")
    validator = next(file for file in blender.files if file.name == "blender_ext.py").locate()
    subprocess.run([sys.executable, validator, "validate", archive], check=True)
    with zipfile.ZipFile(archive) as contents:
        manifest = tomllib.loads(contents.read("blender_manifest.toml").decode())
        assert "l1stab/warp/border/mixing.py" in contents.namelist()
    assert manifest["license"] == ["SPDX:GPL-3.0-or-later"]
    assert not any("l1stab" in wheel for wheel in manifest["wheels"])
    assert os.path.getsize(archive) < 200e6

    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "env"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", tmp_path / "env", f"bpy=={blender.version}"], check=True)
    example = [ROOT / "examples/blender_stabilize.py", "--", shaky, "out.blend"]
    environment = {"BLENDER_USER_RESOURCES": str(tmp_path / "user"), "HOME": str(tmp_path), "PATH": os.defpath}
    environment |= {name: os.environ[name] for name in ("SYSTEMROOT", "TEMP", "USERPROFILE") if name in os.environ}
    command = [program(tmp_path / "env", "python"), "-c", INSTALL_AND_RUN, archive, *example]
    subprocess.run(command, check=True, cwd=tmp_path, env=environment, timeout=300)
    frames = [read(path)[0] for path in sorted(tmp_path.glob("frame*.png"))]
    assert jitter(frames) < 0.2 * jitter(read(shaky)[:6])
