"""Remake the documentation's pictures from the demo. It needs ffmpeg."""

import subprocess
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

import l1stab
from l1stab.jobs.demo import NAMES, run_demo
from l1stab.report.charts import path_chart
from l1stab.report.paths import trace
from l1stab.types import silent

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"

with tempfile.TemporaryDirectory() as folder:
    plan = run_demo(Path(folder), False, silent)
    motion = l1stab.analyze(Path(folder, NAMES[0]))
    (IMAGES / "path.svg").write_text(path_chart(motion, plan, trace(motion, plan)), encoding="utf-8")
    animation = ["-t", "2.5", "-vf", "scale=800:-2", "-c:v", "libwebp_anim", "-quality", "45", "-loop", "0"]
    command = ["ffmpeg", "-v", "error", "-y", "-i", str(Path(folder, NAMES[2])), *animation]
    subprocess.run([*command, str(IMAGES / "before-after.webp")], check=True)

    whole = l1stab.solve(motion, l1stab.Settings(crop=0, fill=0.15))
    halves = []
    for border in "black", "frames":
        output = Path(folder, f"{border}.mkv")
        l1stab.render(Path(folder, NAMES[0]), replace(whole, border=border), output, l1stab.Encoding(lossless=True))
        with av.open(str(output)) as video:
            widest = next(islice(video.decode(video=0), int(whole.filled[:60].argmax()), None))
            halves.append(widest.to_ndarray(format="bgr24"))
    pair = cv2.resize(np.hstack(halves), (1280, 360), interpolation=cv2.INTER_AREA)
    cv2.imwrite(str(IMAGES / "border.jpg"), pair, [cv2.IMWRITE_JPEG_QUALITY, 85])
