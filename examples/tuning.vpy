# Analyses a small, smoothed copy without its date stamp, and warps the original.
# Output 0 is the result; output 1 shows the crop window and what was tracked, for a previewer.
#
#   eval "$(ffprobe -v error -select_streams v:0 -of default=nw=1 in.mp4 \
#     -show_entries stream=color_range,color_space,color_transfer,color_primaries,chroma_location,sample_aspect_ratio |
#     sed 's,N/A,0,; s,:,/,')"
#   tags=setparams=range=$color_range:colorspace=$color_space:color_trc=$color_transfer:color_primaries=$color_primaries
#   vspipe -c y4m -a source="$PWD/in.mp4" -o 1 examples/tuning.vpy - |
#     ffmpeg -i - -vf "$tags,setsar=$sample_aspect_ratio:max=65535" \
#     -chroma_sample_location "$chroma_location" show.mkv
import vapoursynth as vs

import vs_l1stab

source = globals()["source"]
clip = vs.core.bs.VideoSource(source, cachemode=0)

small = clip.resize.Bilinear(clip.width // 2, clip.height // 2, format=vs.GRAY8).std.Convolution([1, 2, 1], mode="hv")
lowest_fifth = vs.core.std.BlankClip(width=10, height=2, format=vs.GRAY8, length=1, color=255).std.AddBorders(top=8)
motion = vs_l1stab.analyze(small, mask=lowest_fifth, cache=f"{source}.small.motion")
plan = vs_l1stab.solve(motion, crop=0.15, lock=True)

vs_l1stab.apply(clip, plan).set_output(0)
vs_l1stab.apply(clip, plan, show=True, motion=motion).set_output(1)
