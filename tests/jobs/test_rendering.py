import numpy as np
import pytest

import l1stab
from support import ffmpeg, read


@pytest.mark.parametrize(("codec", "name"), [("png", "out.mov"), ("ffvhuff", "out.avi"), ("ffv1", "out.mkv")])
def test_a_frame_is_not_used_again_while_the_encoder_still_holds_it(shaky, tmp_path, codec, name):
    source = ffmpeg("-i", shaky, "-pix_fmt", "gray", "-c:v", "ffv1", tmp_path / "grey.mkv")
    plan = l1stab.Plan(output_to_source=[np.eye(3)] * 30, size=(320, 180), output_size=(320, 180))
    l1stab.render(source, plan, tmp_path / name, l1stab.Encoding(codec=codec), threads=8)
    np.testing.assert_array_equal(read(tmp_path / name), read(source))
