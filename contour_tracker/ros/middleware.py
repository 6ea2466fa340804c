"""Gives Fast DDS room for large images."""

import os
import shutil
from pathlib import Path

_PROFILE, _OLD_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_CHOICES = (_PROFILE, _OLD_PROFILE, "FASTDDS_BUILTIN_TRANSPORTS")
_OWN_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # read from the working folder
_SHARED_MEMORY = Path("/dev/shm")
_ROOM = 3 * (64 << 20)  # the profile's segment for the node and for the player, and as much for everybody else


def use_large_image_profile() -> None:
    """Loads our profile if it fits, and the user has chosen nothing. Call it before `rclpy.init`."""
    from ament_index_python import get_package_share_directory, get_search_paths

    if any(map(os.environ.get, _CHOICES)) or any(Path(name).exists() for name in _OWN_FILES):
        return
    if not _SHARED_MEMORY.is_dir() or shutil.disk_usage(_SHARED_MEMORY).free < _ROOM:
        return
    # Version 3, in Kilted, renamed the library and its variable, and complains if the old one is set.
    is_renamed = any(Path(prefix, "share", "fastdds").is_dir() for prefix in get_search_paths())
    profile = Path(get_package_share_directory("contour_tracker"), "config", "fastdds.xml")
    os.environ[_PROFILE if is_renamed else _OLD_PROFILE] = str(profile)
