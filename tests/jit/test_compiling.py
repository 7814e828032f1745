"""The cache of compiled code, and which failures turn the kernels off."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from l1stab.jit import loading

# Root may write anywhere, so the script gives up root's rights once it has imported all that it needs.
SCRIPT = """
import os, sys
from l1stab.jit.compiling import compiled, numba
from l1stab.jit.loading import on_first_compilation

if "unprivileged" in sys.argv and os.getuid() == 0:
    numba.njit(lambda x: 2 * x)(1)
    os.setuid(65534)

@compiled
def twice(x): return 2 * x

with on_first_compilation(lambda: print("compiling")):
    print(twice(4))
"""
needs_permissions = pytest.mark.skipif(sys.platform != "linux", reason="The folders are staged as on Linux.")


@pytest.fixture
def folder():
    """A folder that any user can reach, with the script in `package` and an empty `home`."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        for path in root, root / "package", root / "home":
            path.mkdir(exist_ok=True)
            path.chmod(0o777)
        (root / "package/script.py").write_text(SCRIPT, encoding="utf-8")
        yield root


def run(folder, *arguments, cache_dir=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache_dir), "XDG_CACHE_HOME": str(folder / "home")}
    command = [sys.executable, folder / "package/script.py", *arguments]
    return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def make_read_only(folder):
    for path in folder, *folder.rglob("*"):
        path.chmod(0o555)


@pytest.mark.parametrize("extension", ["nbi", "nbc"])
def test_an_emptied_cache_file_is_made_anew(folder, extension):
    run(folder)
    (cached,) = folder.rglob(f"*twice*.{extension}")
    cached.write_bytes(b"")
    assert run(folder) == ["compiling", "8"]
    assert cached.stat().st_size


@needs_permissions
@pytest.mark.parametrize("is_named", [False, True])
def test_a_warm_cache_is_used_where_nothing_can_be_written(folder, is_named):
    cache_dir = folder / "named" if is_named else ""
    assert run(folder, cache_dir=cache_dir) == ["compiling", "8"]
    make_read_only(folder)
    assert run(folder, "unprivileged", cache_dir=cache_dir) == ["8"]


@needs_permissions
def test_a_cold_read_only_package_is_cached_in_the_users_folder(folder):
    make_read_only(folder / "package")
    assert run(folder, "unprivileged") == ["compiling", "8"]
    assert list((folder / "home").rglob("*twice*.nbc"))
    assert run(folder, "unprivileged") == ["8"]


@needs_permissions
def test_it_compiles_where_there_is_no_cache_at_all(folder):
    make_read_only(folder)
    assert run(folder, "unprivileged") == ["compiling", "8"]


def test_an_error_that_the_fallback_has_too_leaves_the_kernels_on():
    kernel = loading.Kernel("l1stab.warp")
    with pytest.raises(ZeroDivisionError):
        kernel.run(lambda module: 1 / 0, lambda: 1 / 0)
    assert kernel.run(lambda module: "kernel", lambda: "fallback") == "kernel"
