"""Say what is missing before pip fails. With --tests, for the tests' packages too."""

import importlib.util
import platform
import sys

OLDEST = (3, 11)
OLDEST_FOR_TESTS = (3, 11, 5)
TOO_NEW = (3, 15)
OLDEST_GLIBC = (2, 27)
OLDEST_MACOS = (12,)


def parse_version(text: str) -> tuple:
    return tuple(int(part) for part in text.split(".") if part.isdigit())


def find_missing(for_tests: bool) -> list:
    missing = []
    oldest = OLDEST_FOR_TESTS if for_tests else OLDEST
    if not oldest <= sys.version_info < TOO_NEW:
        missing.append(
            f"Python {'.'.join(map(str, oldest))} to 3.14, but this is {platform.python_version()}. "
            "Name another one, as in: make PYTHON=python3.12"
        )
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        missing.append(
            "TensorFlow, which has no build for Intel Macs. Use Linux, or a Mac with Apple silicon."
        )
    if sys.platform == "darwin" and parse_version(platform.mac_ver()[0]) < OLDEST_MACOS:
        missing.append("macOS 12 or later, for TensorFlow.")
    library, version = platform.libc_ver()
    if library == "glibc" and parse_version(version) < OLDEST_GLIBC:
        missing.append(f"glibc 2.27 or later, for TensorFlow, but this system has {version}.")
    if importlib.util.find_spec("ensurepip") is None:
        missing.append("Python's venv module. On Debian and Ubuntu: apt install python3-venv")
    return missing


if __name__ == "__main__":
    sys.exit("\n".join(f"hypnolab needs {each}" for each in find_missing("--tests" in sys.argv)) or None)
