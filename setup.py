"""The library and the command line for pip, usable with no ROS. colcon builds from CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")

setup(
    name="contour_tracker",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description", "").strip(),
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["contour_tracker*"]),
    package_data={"": ["py.typed", "*.html"]},
    install_requires=[
        "av>=17.1",
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "onnxruntime>=1.16",
        "opencv-python-headless>=4.5",
        "pillow>=9",
        "PyYAML>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    entry_points={"console_scripts": ["contour-tracker = contour_tracker.cli:main"]},
)
