"""A build backend for the tests' copy of the checkout, since fetching hatchling needs a network."""

import tomllib
from pathlib import Path
from zipfile import ZipFile


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    stem = f"valleyfill-{project['version']}"
    files = {
        "METADATA": ["Metadata-Version: 2.1", "Name: valleyfill", f"Version: {project['version']}"],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", f"emc = {project['scripts']['emc']}"],
        "RECORD": [],
    }
    name = f"{stem}-py3-none-any.whl"
    with ZipFile(Path(wheel_directory, name), "w") as wheel:
        for path in (*Path("controller").rglob("*"), *Path("protocol").rglob("*")):
            wheel.write(path)
        for file, lines in files.items():
            wheel.writestr(f"{stem}.dist-info/{file}", "\n".join(lines))
    return name
