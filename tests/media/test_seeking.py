"""Reading a part of a file that stores no presentation times."""

import pytest

from l1stab.jobs.reading import pictures_at
from l1stab.media.read.packet_order import PacketOrder
from l1stab.media.read.source import Source
from support import ffmpeg


@pytest.mark.parametrize(
    "codec", ["mjpeg", "mpeg4 -bf 2 -g 12", "libxvid -bf 2 -g 12", "libx264 -g 15", "mpeg2video -bf 2 -g 9"]
)
def test_a_part_of_an_avi_has_the_same_frames_and_is_not_decoded_from_the_beginning(tmp_path, monkeypatch, codec):
    source = Source(ffmpeg("-f", "lavfi", "-i", "testsrc2=64x48:10:20", "-c:v", *codec.split(), tmp_path / "in.avi"))
    whole = [(source.seconds(frame), source.luma(frame).tobytes()) for frame in source.frames(3)]
    packets, note = [], PacketOrder.note
    monkeypatch.setattr(PacketOrder, "note", lambda order, packet: packets.append(None) or note(order, packet))
    for first in range(90, len(whole) - 5, 13):
        wanted = whole[first : first + 6]
        packets.clear()
        pictures = pictures_at(source, [time for time, _ in wanted], 1 + first % 2)
        assert [(picture.time, picture.luma.tobytes()) for picture in pictures] == wanted
        assert len(packets) < 75
