"""Every feature through every interface that has it, as a multiple of a plain run of the command line.

python benchmarks/waits.py [CLIP...] [--features NAME...] [--interfaces NAME...] [--blender-python PATH]

With no clips, it makes one of 2 seconds at 480x360 and one of 20 seconds at 1080p. Each figure is for a whole process
with an empty cache. `--blender-python` names a Python that has bpy and only the extension's own libraries.
"""

import argparse
import json
import sys
from pathlib import Path

import l1stab
from harness import L1STAB, Cost, film, measure, vspipe, workspace

CLIPS = {"small.mp4": ((480, 360), 60, "grainy"), "large.mp4": ((1920, 1080), 600, "soft")}
WAIT_IN_HOST = [sys.executable, Path(__file__).with_name("wait_in_host.py").absolute()]


def features(size: tuple[int, int]) -> dict[str, dict]:
    """Each feature's keywords, as the VapourSynth filter takes them."""
    width, height = size
    return {
        "plain": {},
        "anchor": {"anchor": [width * 2 // 5, height // 5, width // 5, height // 4]},
        "subject": {"follow": "subject", "aspect": "9:16"},
        "level": {"level": True},
        "fill": dict(l1stab.Settings.FULL_FRAME),
        "deblur": {"deblur": True},
        "size": {"size": f"{width // 4 * 2}x{height // 4 * 2}"},
        "export": {},
    }


def flags(keywords: dict) -> list[str]:
    texts = {name: ",".join(map(str, value)) if name == "anchor" else value for name, value in keywords.items()}
    return [f"--{name}" if text is True else f"--{name}={text}" for name, text in texts.items()]


def wait(interface: str, feature: str, source: str, keywords: dict, blender_python: str) -> Cost | None:
    """It is None if the interface lacks the feature."""
    if interface == "cli":
        command, output = ("export", "out.nk") if feature == "export" else ("stabilize", "out.mp4")
        return measure(*L1STAB, command, source, "-o", output, "--overwrite", *flags(keywords))
    if feature == "export" and interface != "python":
        return None
    if interface == "vapoursynth":
        arguments = {name: tuple(value) if name == "anchor" else value for name, value in keywords.items()}
        return vspipe(source, f"import vs_l1stab\nresult = vs_l1stab.stabilize(clip, **{arguments!r})")
    is_blender = interface in ("keys", "rendered")
    if (is_blender and feature == "size") or (interface == "keys" and feature in ("fill", "deblur")):
        return None
    python = blender_python if is_blender else sys.executable
    return measure(python, *WAIT_IN_HOST[1:], interface, feature, source, json.dumps(keywords))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("clips", nargs="*", type=Path)
    parser.add_argument("--features", nargs="+", default=list(features((0, 0))))
    parser.add_argument(
        "--interfaces", nargs="+", default=["cli", "python", "vapoursynth", "keys", "rendered", "preview"]
    )
    parser.add_argument("--blender-python", default=sys.executable)
    arguments = parser.parse_args()
    given = [str(path.absolute()) for path in arguments.clips]
    with workspace():
        for source in given or (film(name, *how) for name, how in CLIPS.items()):
            # These compile the kernels, and build the index that the VapourSynth scripts share.
            measure(*L1STAB, "stabilize", source, "-o", "-", "--end", 0.2, "--full-frame")
            vspipe(source, "result = clip[0]")
            base, keywords = wait("cli", "plain", source, {}, ""), features(l1stab.probe(source).size)
            print(f"{Path(source).name}, for which the command line takes {base.seconds:.1f} s")
            print(f"{'':8}", *(f"{name:>12}" for name in arguments.interfaces))
            for feature in arguments.features:
                how = feature, source, keywords[feature], arguments.blender_python
                costs = (
                    base if (name, feature) == ("cli", "plain") else wait(name, *how) for name in arguments.interfaces
                )
                print(
                    f"{feature:8}",
                    *(f"{cost.seconds / base.seconds:12.2f}" if cost else " " * 12 for cost in costs),
                    flush=True,
                )


if __name__ == "__main__":
    main()
