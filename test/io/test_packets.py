from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from footage import number_of, packets, picture
from hypothesis import given
from hypothesis import strategies as st
from messages import compressed, encoded

from contour_tracker import InputError
from contour_tracker.io import packets as packets_module
from contour_tracker.io.packets import PacketDecoder, is_packet

PICTURES = [picture(n) for n in range(18)]
H264 = packets(PICTURES)
ENCODERS = ["libx264", "libx265", "libvpx-vp9"]


def played(messages, decoder=None):
    """The numbers of the frames that come out. Each must bear the tag of its own message."""
    decoder = decoder or PacketDecoder()
    pictures = [p for message in messages for p in decoder.decode(message, getattr(message, "pts", None))]
    pictures += decoder.finish()
    numbers = [number_of(p.pixels()) for p in pictures]
    assert all(p.tag in (n, None) for p, n in zip(pictures, numbers, strict=True))
    return numbers


def changed(message, **fields):
    return SimpleNamespace(**vars(message) | fields)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_stream_is_joined_at_a_key_frame_and_again_after_a_lost_packet(encoder):
    messages = packets(PICTURES, encoder)
    assert played(messages) == list(range(18))
    assert played(messages[2:]) == list(range(6, 18))
    assert played(messages[:4] + messages[5:]) == [0, 1, 2, 3, *range(6, 18)]


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_frame_comes_out_with_its_own_message(encoder):
    decoder = PacketDecoder()
    assert [[p.tag for p in decoder.decode(m, m.pts)] for m in packets(PICTURES, encoder)] == [[n] for n in range(18)]


def test_b_frames_come_in_the_order_of_time():
    messages = packets(PICTURES, bf="2")
    assert [message.pts for message in messages] != list(range(18))
    assert played(messages) == list(range(18))


def test_a_stream_that_refreshes_gradually_is_joined():
    numbers = played(packets([picture(n) for n in range(26)], **{"intra-refresh": "1"})[2:])
    assert numbers == list(range(numbers[0], 26))


@pytest.mark.parametrize("name", ["h264", "H264", "h264_nvenc", "h264;yuv420p;bgr8;bayer_rggb8"])
def test_the_codec_is_known_by_any_of_its_names_and_in_every_type_of_message(name):
    videos = [SimpleNamespace(timestamp=None, format=name, data=message.data) for message in H264]
    images = [SimpleNamespace(format=name, data=np.frombuffer(message.data, np.uint8)) for message in H264]
    for messages in ([changed(message, encoding=name) for message in H264], videos, images):
        assert is_packet(messages[0])
        assert played(messages[:3]) == [0, 1, 2]
    assert not is_packet(compressed(PICTURES[0], "rgb8; jpeg compressed bgr8"))
    assert not is_packet(encoded(PICTURES[0], "bgr8"))


def test_a_camera_may_restart_with_another_size_or_codec():
    smaller = [picture(n, (96, 48)) for n in range(3)]
    assert played(H264[:3] + packets(smaller) + packets(smaller, "libx265")) == [0, 1, 2] * 3


def test_parameter_sets_may_come_in_messages_of_their_own():
    messages = []
    for message in H264:
        sets, start, rest = message.data.rpartition(b"\0\0\1")
        messages += [SimpleNamespace(format="h264", data=data) for data in (sets.rstrip(b"\0"), start + rest)]
    assert played(messages) == list(range(18))


def test_a_damaged_packet_costs_the_frames_up_to_the_next_key_frame():
    decoder = PacketDecoder()
    assert all(decoder.decode(message) for message in H264[:3])
    with pytest.raises(InputError, match="damaged"):
        decoder.decode(changed(H264[3], data=b"junk" * 9))
    assert played(H264[4:], decoder) == list(range(6, 18))


def test_a_bayer_stream_is_demosaiced():
    mosaic = np.frombuffer(encoded(picture(5), "bayer_grbg8").data, np.uint8).reshape(64, 128)
    (message,) = packets([mosaic], layout="gray", crf="0")
    (frame,) = PacketDecoder().decode(changed(message, encoding="h264;gray;bayer_grbg8;bayer_grbg8"))
    assert number_of(frame.pixels()) == 5


def test_an_unknown_codec_and_a_missing_pyav_are_named(monkeypatch):
    with pytest.raises(InputError, match="'prores' is not supported"):
        PacketDecoder().decode(changed(H264[0], encoding="prores"))
    monkeypatch.setattr(packets_module, "has_pyav", lambda: False)
    with pytest.raises(InputError, match="pip install --upgrade av"):
        PacketDecoder().decode(H264[0])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 999), st.integers(0, 255)), max_size=6))
def test_after_any_damage_the_stream_recovers_at_the_next_key_frame(damage):
    decoder, payloads = PacketDecoder(), [bytearray(message.data) for message in H264[:6]]
    for number, at, value in damage:
        payloads[number][at % len(payloads[number])] = value
    for message, data in zip(H264, payloads, strict=False):
        with suppress(InputError):
            for frame in decoder.decode(changed(message, data=data)):
                frame.pixels()
    frames = [frame for message in H264[6:] for frame in decoder.decode(message, message.pts)] + decoder.finish()
    assert [number_of(frame.pixels()) for frame in frames if frame.tag in (6, 17)] == [6, 17]
