"""A node built on our stand-in messages talks to one built on the real packages only if their type hashes agree."""

import json
from pathlib import Path

import pytest

UPSTREAM = {  # by rosidl, from the packages' own definitions; a hash covers the messages within too
    "vision_msgs/Detection2DArray": "214274120007f4a683866481336b70310268cfa107aebe9d594a6acf75bda968",
    "tf2_msgs/TFMessage": "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
    "ffmpeg_image_transport_msgs/FFMPEGPacket": "648d84e0d33cbf76daf54b094d8f06154b8a24800a19c14371754df799fbaf79",
    "foxglove_msgs/CompressedVideo": "32039eafc3770e589c86c4dabff9c392ce9955ebffd43f5f60763011d43d8d1d",
    "moveit_msgs/CollisionObject": "74b0acd6d56be032bf4f764b2c2633f50588b5fb2bd71e97206c59052747cf7e",
}


@pytest.mark.parametrize("name", UPSTREAM)
def test_the_type_hash_is_upstreams(name):
    package, message = name.split("/")
    share = Path(__file__).parents[2] / ".workspace" / "install" / package / "share" / package
    if not share.is_dir():
        pytest.skip("only the wheel workspace has stand-ins")
    hashes = json.loads((share / "msg" / f"{message}.json").read_text())["type_hashes"]
    assert hashes[0]["hash_string"] == f"RIHS01_{UPSTREAM[name]}"
