"""Builds the pip distribution; colcon uses CMakeLists.txt alone.

The environment variable CCPA_ROS chooses the ROS 2 that the nodes are built for:
`kilted` or `jazzy` (pinned wheels), `sourced` (the user's installation), or `none`.
"""

import importlib.util
import os
import platform
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "ccpa_ros"
ROOT = Path(__file__).resolve().parent
WHEEL_SETS = ("kilted", "jazzy")
# The floors are Ubuntu 22.04's versions, which ROS 2 Humble's users have.
DEPENDENCIES = [
    "matplotlib>=3.5",
    "numpy>=1.21",
    "pillow>=9.0",
    "PyYAML>=5.4",
    "scipy>=1.8",
    "shapely>=1.8",
    "transforms3d>=0.3.1",
]
SITE_PACKAGES = f"lib/python{sysconfig.get_python_version()}/site-packages"
# Humble keeps rclpy and the generators in the second.
ROS_PYTHON_FOLDERS = (
    SITE_PACKAGES,
    f"local/lib/python{sysconfig.get_python_version()}/dist-packages",
)

# Loaded by path: the package cannot be imported before its dependencies are installed.
environment = runpy.run_path(str(ROOT / NAME / "launching" / "environment.py"))


def wheels_exist() -> bool:
    libc, version = platform.libc_ver()
    return (
        (sys.platform, platform.machine(), libc) == ("linux", "x86_64", "glibc")
        and tuple(map(int, version.split(".")[:2])) >= (2, 28)
        and sys.implementation.name == "cpython"
        and sys.version_info < (3, 14)
    )


def choose_ros() -> str:
    choices = (*WHEEL_SETS, "sourced", "none")
    if choice := os.environ.get("CCPA_ROS"):
        if choice not in choices:
            sys.exit(f"CCPA_ROS is {choice!r}; it must be one of {', '.join(choices)}")
        return choice
    # It must suit this Python, and be able to generate interfaces.
    sourced = environment["sourced_prefixes"](os.environ, Path(sys.prefix))
    has_rclpy = any(
        (p / folder / "rclpy").is_dir() for p in sourced for folder in ROS_PYTHON_FOLDERS
    )
    if has_rclpy and any((p / "share" / "rosidl_default_generators").is_dir() for p in sourced):
        return "sourced"
    return "kilted" if wheels_exist() else "none"


ROS = choose_ros()


def pinned(name: str) -> list[str]:
    lines = (ROOT / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def build_requirements() -> list[str]:
    if ROS == "none":
        return []
    tools = ["catkin-pkg", "numpy", "PyYAML", "cmake>=3.20,<4", "ninja"]
    if ROS == "sourced":
        return [*tools, "empy<4", "lark"]
    return [*tools, *pinned(ROS), *pinned(f"{ROS}-build")]


def cmake_environment() -> dict[str, str]:
    """Shows CMake exactly one ROS. pip has replaced PYTHONPATH, so ROS's part is put back."""
    if ROS == "sourced":
        variables = dict(os.environ)
        prefixes = [Path(p) for p in variables.get("AMENT_PREFIX_PATH", "").split(":") if p]
    else:
        generator = importlib.util.find_spec("rosidl_adapter")
        if generator is None or generator.origin is None:
            sys.exit(f"the ROS wheels are missing: install requirements/{ROS}*.txt first")
        prefixes = [Path(generator.origin).parents[4]]
        variables = environment["for_wheels"](os.environ, prefixes[0])
    variables["CMAKE_PREFIX_PATH"] = ":".join(map(str, prefixes))
    python_path = [str(p / folder) for p in prefixes for folder in ROS_PYTHON_FOLDERS]
    variables["PYTHONPATH"] = ":".join(filter(None, [variables.get("PYTHONPATH"), *python_path]))
    return variables


def run_cmake(work: Path, prefix: Path) -> None:
    if not shutil.which(os.environ.get("CXX", "c++").split()[0]):
        sys.exit(
            "building the ROS interfaces needs a C++ compiler and Python's headers "
            "(apt install g++ python3-dev); set CCPA_ROS=none to install without the nodes"
        )
    options = {
        "BUILD_TESTING": "OFF",
        "CCPA_PYTHON_ONLY": "ON" if ROS in WHEEL_SETS else "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        # The generated code only copies fields, so more optimisation only lengthens the build.
        "CMAKE_C_FLAGS_RELEASE": "-O1 -DNDEBUG",
        "CMAKE_CXX_FLAGS_RELEASE": "-O1 -DNDEBUG",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": SITE_PACKAGES,
        "PYTHON_EXECUTABLE": sys.executable,
        "Python3_EXECUTABLE": sys.executable,
    }
    configure = [
        "-S",
        ROOT,
        "-B",
        work,
        "-GNinja",
        "--no-warn-unused-cli",
        *(f"-D{k}={v}" for k, v in options.items()),
    ]
    for arguments in (configure, ["--build", work, "--target", "install"]):
        subprocess.run(["cmake", *arguments], env=cmake_environment(), check=True)


def data_files(root: Path, *patterns: str, under: str = "") -> list[tuple[str, list[str]]]:
    """The files below `root` that match, to be installed at the same place below `under`."""
    files = sorted(file for pattern in patterns for file in root.glob(pattern))
    return [
        (str(under / file.parent.relative_to(root)), [os.path.relpath(file, ROOT)])
        for file in files
        if file.is_file() and file.suffix != ".pyc"
    ]


class BuildInterfaces(build_ext):
    """Adds what CMake generates, and the node executables, to the distribution."""

    def run(self) -> None:
        prefix = Path(self.build_temp).resolve() / "prefix"
        shutil.rmtree(prefix, ignore_errors=True)
        # Never reused: a CMake cache would point into pip's previous build environment.
        with tempfile.TemporaryDirectory() as work:
            run_cmake(Path(work), prefix)
        interfaces = ("msg", "srv", "action")
        self.distribution.data_files += data_files(
            prefix,
            "lib/*.so",
            f"lib/{NAME}/*",
            "share/ament_index/resource_index/rosidl_interfaces/*",
            *(f"share/{NAME}/{kind}/*" for kind in interfaces),
        )
        modules = data_files(
            prefix / SITE_PACKAGES, f"{NAME}/*.so", *(f"{NAME}/{kind}/*.py" for kind in interfaces)
        )
        for folder, (file,) in modules:
            if self.editable_mode:
                # The checkout's __init__.py extends the package's path to this folder.
                self.distribution.data_files.append((f"{SITE_PACKAGES}/{folder}", [file]))
            else:
                self.mkpath(os.path.join(self.build_lib, folder))
                self.copy_file(file, os.path.join(self.build_lib, folder))


class RosDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return ROS != "none"

    def has_data(self) -> bool:
        """An editable install leaves data files out unless this exists."""
        return True


setup(
    version=ElementTree.parse(ROOT / "package.xml").findtext("version"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    # Makes an editable install put the checkout on sys.path, ahead of the generated modules.
    package_dir={"": "."},
    package_data={NAME: ["py.typed"]},
    include_package_data=False,
    install_requires=DEPENDENCIES + (pinned(ROS) if ROS in WHEEL_SETS else []),
    setup_requires=build_requirements(),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        *data_files(ROOT, "package.xml", "config/**/*", "launch/*.py", under=f"share/{NAME}"),
    ],
    distclass=RosDistribution,
    cmdclass={"build_ext": BuildInterfaces},
)
