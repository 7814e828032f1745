# The path is absolute because vspipe runs a script in its own folder.
# vspipe -c y4m -a source="$PWD/in.mp4" examples/basic.vpy - | ffmpeg -i - -i in.mp4 -map 0:v -map "1:a?" -c:a copy out.mkv
import vapoursynth as vs

import vs_l1stab

source = globals()["source"]
clip = vs.core.bs.VideoSource(source, cachemode=0)
vs_l1stab.stabilize(clip, crop=0.2, cache=f"{source}.motion").set_output()
