"""An ARM Python with the library's dependencies, in .workspace/arm, and QEMU to run it. It needs no root."""

import platform
import shutil
import sys
import tempfile
from pathlib import Path

from tools.workspace import PIP, ROOT, WORKSPACE, once, run

CPU = "cortex-a76"  # as in the Raspberry Pi 5 and the RK3588

_FOLDER = WORKSPACE / "arm"
_PREFIX, _QEMU = _FOLDER / "python", _FOLDER / "qemu-aarch64-static"
_SYSROOT = _PREFIX / "aarch64-conda-linux-gnu" / "sysroot"
_VERSION = "3.11"
_PACKAGES = (f"python={_VERSION}", "sysroot_linux-aarch64=2.28", "libstdcxx")
_PLATFORMS = ("manylinux2014_aarch64", *(f"manylinux_2_{glibc}_aarch64" for glibc in range(17, 29)))

# ONNX Runtime reads the processor's features here, and QEMU would show it the host's.
_CPUINFO = """processor\t: 0
Features\t: fp asimd aes pmull sha1 sha2 crc32 atomics fphp asimdhp cpuid asimdrdm lrcpc dcpop asimddp
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x4
CPU part\t: 0xd0b
CPU revision\t: 1

"""


def arm_python() -> list[str]:
    """The command that starts it. Whatever is missing is installed first."""
    if platform.machine() != "x86_64":
        sys.exit("make test-arm: it compares ARM with x86-64, so run it on an x86-64 machine")
    _FOLDER.mkdir(parents=True, exist_ok=True)
    requirements = ROOT / "requirements" / "arm.in"
    inputs = [ROOT, _PACKAGES, _CPUINFO, requirements.read_text()]
    if not _PREFIX.is_dir():
        (WORKSPACE / "ARM Python.stamp").unlink(missing_ok=True)
    once("ARM Python", inputs, lambda: _install_python(requirements))
    return [_qemu(), "-cpu", CPU, "-L", str(_SYSROOT), str(_PREFIX / "bin" / f"python{_VERSION}"), "-s"]


def _install_python(requirements: Path) -> None:
    if not (mamba := shutil.which("micromamba")):
        sys.exit("make test-arm: needs micromamba on the PATH, to get an ARM Python from conda-forge")
    shutil.rmtree(_PREFIX, ignore_errors=True)
    channel = ("--override-channels", "--channel", "conda-forge", "--platform", "linux-aarch64")
    run(mamba, "create", "--yes", "--prefix", _PREFIX, *channel, *_PACKAGES)
    wheels = ("--only-binary=:all:", "--python-version", _VERSION, *(f"--platform={name}" for name in _PLATFORMS))
    site = _PREFIX / "lib" / f"python{_VERSION}" / "site-packages"
    run(sys.executable, *PIP, "--no-compile", *wheels, "--target", site, "-r", requirements)
    (_SYSROOT / "proc").mkdir(exist_ok=True)
    (_SYSROOT / "proc" / "cpuinfo").write_text(_CPUINFO)


def _qemu() -> str:
    """The machine's own, or else the one program out of the distribution's package, which is not installed."""
    if found := shutil.which(_QEMU.name) or shutil.which("qemu-aarch64") or shutil.which(_QEMU):
        return found
    with tempfile.TemporaryDirectory(dir=_FOLDER) as name:
        if shutil.which("apt-get"):
            (Path(name) / "lists" / "partial").mkdir(parents=True)
            apt = ("apt-get", "-o", f"Dir::State::Lists={name}/lists", "-o", f"Dir::Cache={name}")
            run(*apt, "update")
            run(*apt, "download", "qemu-user-static", folder=Path(name))
            run("dpkg-deb", "--extract", next(Path(name).glob("*.deb")), name)
        if not (program := Path(name, "usr", "bin", _QEMU.name)).is_file():
            sys.exit("make test-arm: needs qemu-aarch64 on the PATH: install your system's package qemu-user")
        shutil.copy(program, _QEMU)
    return str(_QEMU)
