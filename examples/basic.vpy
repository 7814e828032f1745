# Y4M carries no colour tags, so ffprobe reads the source's. The path is absolute because vspipe runs a script in its
# own folder.
#
#   eval "$(ffprobe -v error -select_streams v:0 -of default=nw=1 in.mp4 \
#     -show_entries stream=color_range,color_space,color_transfer,color_primaries,chroma_location,sample_aspect_ratio |
#     sed 's,N/A,0,; s,:,/,')"
#   tags=setparams=range=$color_range:colorspace=$color_space:color_trc=$color_transfer:color_primaries=$color_primaries
#   vspipe -c y4m -a source="$PWD/in.mp4" examples/basic.vpy - |
#     ffmpeg -i - -i in.mp4 -map 0:v -map "1:a?" -c:a copy -vf "$tags,setsar=$sample_aspect_ratio:max=65535" \
#     -chroma_sample_location "$chroma_location" out.mkv
import vapoursynth as vs

import vs_l1stab

source = globals()["source"]
clip = vs.core.bs.VideoSource(source, cachemode=0)
vs_l1stab.stabilize(clip, crop=0.2, cache=f"{source}.motion").set_output()
