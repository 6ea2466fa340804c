"""Sets up a process for one of our nodes, and runs it. ROS and NumPy are imported only once that is done."""

import importlib
import signal
import sys
from itertools import pairwise
from pathlib import Path
from types import FrameType

from contour_tracker.errors import InputError
from contour_tracker.io.allocator import keep_freed_memory
from contour_tracker.ros.middleware import use_large_image_profile
from contour_tracker.threads import use_one_thread


def _explain_parameter_files() -> None:
    """Prints what our own reader finds wrong with them. rcl says little more than that it could not parse one."""
    from contour_tracker.io.parameter_files import read_parameter_file

    for flag, path in pairwise(sys.argv):
        if flag == "--params-file":
            try:
                read_parameter_file(Path(path))  # its warnings go to stderr
            except InputError as error:
                print(error, file=sys.stderr)


def run(executable: str) -> int:
    """Runs the `main` of the module with this name, until it returns or SIGINT or SIGTERM comes."""
    stop_requested = False

    def request_stop(number: int, frame: FrameType | None) -> None:
        nonlocal stop_requested
        stop_requested = True

    # Our own handlers, from the very start: rclpy's would end the context in the middle of a callback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, request_stop)
    use_one_thread()
    keep_freed_memory()
    use_large_image_profile()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        print(f"{executable}: error: ROS refused the arguments or a parameter file: {error}", file=sys.stderr)
        _explain_parameter_files()
        return 2
    try:
        importlib.import_module(f"{__package__}.{executable}").main(lambda: stop_requested)
    except InputError as error:
        print(f"{executable}: error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in (signal.SIGINT, signal.SIGTERM):  # launch passes on a Ctrl-C that the terminal has sent already
            signal.signal(number, signal.SIG_IGN)
    return 0
