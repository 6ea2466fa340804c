"""`make build`: a Python environment and a colcon workspace in .workspace, with or without a ROS installation.

With `--jazzy`, it builds a second one in .workspace/jazzy, from Jazzy's wheels and the newest libraries.
It runs on a bare Python, so it imports the standard library alone.
"""

import fcntl
import hashlib
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
JAZZY = "--jazzy" in sys.argv[1:]
WORKSPACE = ROOT / (".workspace/jazzy" if JAZZY else ".workspace")
VENV = WORKSPACE / "venv"
PYTHON = VENV / "bin" / "python"
PIP = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check")
PIP_INSTALL = (PYTHON, *PIP)
PRODUCT = ("av>=17.1", "matplotlib", "onnxruntime>=1.16", "pillow", "rosbags>=0.11.9", "scipy", "tqdm")  # see setup.py

# The messages that the node uses and no wheel has. The fields' names, types and order make a type's hash.
STAND_INS = {
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"},
    "vision_msgs": {
        "Point2D": "float64 x; float64 y",
        "Pose2D": "Point2D position; float64 theta",
        "BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
        "ObjectHypothesis": "string class_id; float64 score",
        "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose",
        "Detection2D": "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; string id",
        "Detection2DArray": "std_msgs/Header header; Detection2D[] detections",
        "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
        "Detection3D": "std_msgs/Header header; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string id",
        "Detection3DArray": "std_msgs/Header header; Detection3D[] detections",
    },
    "yolo_msgs": {
        "Point2D": "float64 x; float64 y",
        "Vector2": "float64 x; float64 y",
        "Pose2D": "Point2D position; float64 theta",
        "BoundingBox2D": "Pose2D center; Vector2 size",
        "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size; string frame_id",
        "Mask": "int32 height; int32 width; Point2D[] data",
        "KeyPoint2D": "int32 id; Point2D point; float64 score",
        "KeyPoint2DArray": "KeyPoint2D[] data",
        "KeyPoint3D": "int32 id; geometry_msgs/Point point; float64 score",
        "KeyPoint3DArray": "KeyPoint3D[] data; string frame_id",
        "Detection": "int32 class_id; string class_name; float64 score; string id; BoundingBox2D bbox; "
        "BoundingBox3D bbox3d; Mask mask; KeyPoint2DArray keypoints; KeyPoint3DArray keypoints3d",
        "DetectionArray": "std_msgs/Header header; Detection[] detections",
    },
    "ffmpeg_image_transport_msgs": {
        "FFMPEGPacket": "std_msgs/Header header; int32 width; int32 height; string encoding; uint64 pts; uint8 flags; "
        "bool is_bigendian; uint8[] data"
    },
    "foxglove_msgs": {
        "CompressedVideo": "builtin_interfaces/Time timestamp; string frame_id; uint8[] data; string format"
    },
    "object_recognition_msgs": {"ObjectType": "string key; string db"},
    "moveit_msgs": {
        "CollisionObject": "byte ADD=0; byte REMOVE=1; byte APPEND=2; byte MOVE=3; std_msgs/Header header; "
        "geometry_msgs/Pose pose; string id; object_recognition_msgs/ObjectType type; "
        "shape_msgs/SolidPrimitive[] primitives; geometry_msgs/Pose[] primitive_poses; shape_msgs/Mesh[] meshes; "
        "geometry_msgs/Pose[] mesh_poses; shape_msgs/Plane[] planes; geometry_msgs/Pose[] plane_poses; "
        "string[] subframe_names; geometry_msgs/Pose[] subframe_poses; byte operation"
    },
}
_JAZZY_STAND_INS = ("tf2_msgs", "vision_msgs")  # the ones that its short pass uses

# These generators' files spend their time on large headers, and have no names that clash in one translation unit.
_COMPILED_AS_ONE = ("rosidl_typesupport_c", "rosidl_typesupport_fastrtps_c", "rosidl_generator_py")

_MANIFEST = """<package format="3">
  <name>{package}</name><version>0.0.0</version><description>The messages that contour_tracker uses</description>
  <maintainer email="maintainers@example.org">The contour_tracker maintainers</maintainer>
  <license>Apache-2.0</license>{depends}
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
_CMAKE = """cmake_minimum_required(VERSION 3.14)
project({package})
set(CMAKE_BUILD_TYPE None)  # optimising would only slow the build
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency {dependencies})
  find_package(${{dependency}} REQUIRED)
endforeach()
rosidl_generate_interfaces({package} {files} DEPENDENCIES {dependencies})
ament_package()
"""


def sourced_ros() -> list[str]:
    """The prefixes of the ROS installation that the shell has sourced, if any; our own workspace does not count."""
    prefixes = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    theirs = [p for p in prefixes if ".workspace" not in p.parts]
    return [str(p) for p in theirs] if any((p / "share" / "rclpy").is_dir() for p in theirs) else []


def missing_prerequisite(use_wheels: bool) -> str | None:
    """One line that says what to install, or None if the machine has all that the build needs."""
    if use_wheels and not ((3, 10) <= sys.version_info[:2] <= (3, 13) and sysconfig.get_platform() == "linux-x86_64"):
        return "the ROS wheels need x86-64 Linux and Python 3.10 to 3.13: pass PYTHON=python3.12, or source a ROS 2"
    needs = [
        ("a C and C++ compiler", "build-essential", shutil.which("cc") and shutil.which("c++")),
        ("CMake", "cmake", shutil.which("cmake")),
        ("Python's venv module", "python3-venv", importlib.util.find_spec("ensurepip")),
        ("Python's headers", "python3-dev", Path(sysconfig.get_path("include"), "Python.h").exists()),
    ]
    absent = [(what, package) for what, package, found in needs if not found]
    if not absent:
        return None
    names, packages = zip(*absent, strict=True)
    return f"needs {', '.join(names)}: on Debian or Ubuntu, run `sudo apt install {' '.join(packages)}`"


def run(*command: str | Path, folder: Path = ROOT) -> str:
    """Runs a command quietly, and shows its output only if it fails."""
    done = subprocess.run(command, cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        ending = "\n".join(done.stdout.splitlines()[-40:])
        sys.exit(f"{ending}\nmake build: this failed: {shlex.join(map(str, command))}")
    return done.stdout.strip()


def once(name: str, inputs: list[object], step: Callable[[], None]) -> None:
    """Runs a step, unless it has already succeeded with the same inputs."""
    stamp, digest = WORKSPACE / f"{name}.stamp", hashlib.sha256(repr(inputs).encode()).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        stamp.unlink(missing_ok=True)
        print(f"Building the {name} in {WORKSPACE.relative_to(ROOT)} ...", flush=True)
        step()
        stamp.write_text(digest)


def make_environment(ros: list[str]) -> None:
    python = Path(sys.executable).resolve()  # in a shell that has sourced the workspace, it is a link in the venv
    for stale in ("venv", "src", "build", "install"):
        shutil.rmtree(WORKSPACE / stale, ignore_errors=True)
    (WORKSPACE / "package.stamp").unlink(missing_ok=True)
    run(python, "-m", "venv", *(["--system-site-packages"] if ros else []), VENV)
    if ros:
        # The installation's compiled modules were built against its NumPy, which must therefore stay.
        numpy = run(PYTHON, "-c", "import numpy; print('numpy==' + numpy.__version__)")
        if tuple(map(int, re.findall(r"\d+", numpy)[:2])) < (1, 22):  # Ubuntu 22.04's is too old for ONNX Runtime
            numpy = "numpy<1.25"  # which those modules and its SciPy accept
        run(*PIP_INSTALL, "-r", "requirements/tools.in", numpy, *PRODUCT, "colcon-common-extensions")
        return
    if JAZZY:  # pip takes a minute to resolve these
        run(*PIP_INSTALL, "uv")
        run(PYTHON, "-m", "uv", "pip", "install", "--no-cache", "--system-certs", "-r", "requirements/jazzy.in")
    else:
        run(*PIP_INSTALL, "--no-deps", "--no-compile", "-r", "requirements/wheels.txt")
    repair_wheels(VENV)
    speed_up_generators(VENV)


def repair_wheels(venv: Path) -> None:
    """Points the wheels' CMake files at this environment's include folders, and updates a call in cv_bridge."""
    numpy_include = run(venv / "bin" / "python", "-c", "import numpy; print(numpy.get_include())")
    for path in (venv / "share").rglob("*.cmake"):
        text = path.read_text()
        if "/opt/python/cp" in text:
            text = re.sub(r'/opt/python/cp[^;"]*/numpy/_?core/include', numpy_include, text)
            path.write_text(re.sub(r'/opt/python/cp[^;"]*/include/python[\d.]+', sysconfig.get_path("include"), text))
    for path in venv.glob("lib/*/site-packages/cv_bridge/core.py"):  # it is ROS 1's, and predates NumPy 2.3
        path.write_text(path.read_text().replace(".tostring()", ".tobytes()"))


def speed_up_generators(venv: Path) -> None:
    """Edits the wheels' message generators, since compiling their output takes most of the build's time."""
    for path in (venv / "share").glob("rosidl_*/cmake/*_generate_interfaces.cmake"):
        generator = path.parents[1].name
        if generator.endswith("_cpp"):  # the wheels have no rclcpp, so nothing could use the messages' C++ code
            path.write_text("")
        elif generator in _COMPILED_AS_ONE:
            target = f"${{rosidl_generate_interfaces_TARGET}}__{generator}"
            unity = f"set_target_properties({target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)"
            path.write_text(f"{path.read_text()}\n{unity}\n")


def stage_sources() -> None:
    """Links the package into the workspace's src. CMake refuses an environment that lies inside the source folder."""
    stage = WORKSPACE / "src" / "contour_tracker"
    stage.mkdir(parents=True, exist_ok=True)
    for name in ("CMakeLists.txt", "package.xml", "config", "contour_tracker", "launch", "msg", "scripts", "srv"):
        (stage / name).unlink(missing_ok=True)
        (stage / name).symlink_to(ROOT / name)


def stage_stand_ins() -> None:
    for package in _JAZZY_STAND_INS if JAZZY else STAND_INS:
        messages = STAND_INS[package]
        files = {f"msg/{name}.msg": fields.replace("; ", "\n") + "\n" for name, fields in messages.items()}
        used = sorted({"builtin_interfaces", *re.findall(r"(\w+)/", " ".join(messages.values()))})
        files["CMakeLists.txt"] = _CMAKE.format(package=package, files=" ".join(files), dependencies=" ".join(used))
        files["package.xml"] = _MANIFEST.format(package=package, depends="".join(f"<depend>{p}</depend>" for p in used))
        for name, text in files.items():
            path = WORKSPACE / "src" / package / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists() or path.read_text() != text:  # a newer file would be built again
                path.write_text(text)


def build_package(ros: list[str]) -> None:
    stage_sources()
    if not ros:
        stage_stand_ins()
    underlay = shlex.quote(os.pathsep.join(ros or [str(VENV)]))
    lines = [f"export PATH={shlex.quote(str(VENV / 'bin'))}:$PATH"]
    lines += [f"export {name}={underlay}${{{name}:+:${name}}}" for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")]
    setups = [Path(prefix, "local_setup.bash") for prefix in reversed(ros)]
    lines = [f"source {shlex.quote(str(path))}" for path in setups if path.exists()] + lines
    colcon = [
        *(PYTHON, "-m", "colcon", "--log-base", WORKSPACE / "log", "build", "--symlink-install"),
        *("--base-paths", WORKSPACE / "src"),
        *("--build-base", WORKSPACE / "build", "--install-base", WORKSPACE / "install"),
        *("--cmake-args", f"-DPython3_EXECUTABLE={PYTHON}", "-DBUILD_TESTING=OFF"),
        f"-DCMAKE_BUILD_TYPE={'None' if JAZZY else 'Release'}",
    ]
    run("bash", "-c", "\n".join([*lines, shlex.join(map(str, colcon))]))
    lines.append(f"source {shlex.quote(str(WORKSPACE / 'install' / 'local_setup.bash'))}")
    (WORKSPACE / "setup.bash").write_text("\n".join(lines) + "\n")


def package_inputs() -> list[object]:
    """What a build depends on. Most files are installed as links, so only their names count."""
    copied = ["CMakeLists.txt", "package.xml", "contour_tracker/__init__.py", "msg/*", "srv/*", "tools/workspace.py"]
    linked = ["contour_tracker/**/*.py", "contour_tracker/**/*.html", "config/*", "launch/*.py", "scripts/*"]
    contents: list[object] = [path.read_bytes() for pattern in copied for path in sorted(ROOT.glob(pattern))]
    return [*contents, *(path for pattern in linked for path in sorted(ROOT.glob(pattern)))]


def fetch_models() -> None:
    """Gets the models' weights if it can, since everything works without them too. CI must have them."""
    command = [str(PYTHON), "-m", "contour_tracker.cli", "fetch-model"]
    done = subprocess.run(command, cwd=ROOT, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if os.environ.get("CI") == "true" and (done.returncode or " is still missing" in done.stdout):
        sys.exit(f"{done.stdout}make build: with CI=true both models are needed, or their tests would be skipped")
    for line in done.stdout.splitlines():
        if " is already in " not in line:
            print(line.replace("contour-tracker: error:", "Carrying on, but"), flush=True)


def main() -> None:
    ros = [] if JAZZY else sourced_ros()
    if problem := missing_prerequisite(use_wheels=not ros):
        sys.exit(f"make build: {problem}")
    WORKSPACE.mkdir(parents=True, exist_ok=True)
    (WORKSPACE / "COLCON_IGNORE").touch()
    with (WORKSPACE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        requirements = (
            ROOT / "requirements" / ("jazzy.in" if JAZZY else "tools.in" if ros else "wheels.txt")
        ).read_text()
        once("environment", [ROOT, sys.version, ros, requirements], lambda: make_environment(ros))
        once("package", package_inputs(), lambda: build_package(ros))
        fetch_models()


if __name__ == "__main__":
    main()
