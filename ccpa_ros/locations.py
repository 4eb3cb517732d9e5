"""Where the files that ship with the package are."""

from pathlib import Path


def share_directory() -> Path:
    """The folder that holds `config/` and `launch/`: the checkout, or `<prefix>/share/ccpa_ros`."""
    package = Path(__file__).resolve().parent
    for folder in (package.parent, *(parent / "share" / "ccpa_ros" for parent in package.parents)):
        if (folder / "package.xml").is_file():
            return folder
    raise FileNotFoundError(f"no share/ccpa_ros above {package}: reinstall ccpa_ros")
