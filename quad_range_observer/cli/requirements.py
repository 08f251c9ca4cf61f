"""What to tell a user whose Python lacks a library, as it may after `colcon build`."""

from __future__ import annotations

import shlex
import sys

from quad_range_observer.errors import InputError

# By the name that is imported. The decompressors come with rosbags.
_FROM_PIP = dict.fromkeys(("rosbags", "lz4", "backports"), "rosbags>=0.11.9")
_FROM_PIP["plotly"] = "plotly>=6"  # Debian's package lacks the JavaScript that the report needs.
_FROM_ROSDEP = {name: name for name in ("numpy", "scipy", "matplotlib", "tqdm")} | {
    "yaml": "PyYAML"
}


def missing_library(error: ImportError) -> InputError | None:
    """None if the library is not one that the user can be told to install."""
    module = (error.name or "").partition(".")[0]
    requirement = _FROM_PIP.get(module) or _FROM_ROSDEP.get(module)
    if requirement is None:
        return None
    pip = f"{shlex.quote(sys.executable)} -m pip install"
    if sys.prefix != sys.base_prefix:
        remedy = f"{pip} {shlex.quote(requirement)}"
    elif module in _FROM_ROSDEP:
        remedy = "rosdep install --from-paths src --ignore-src, in the workspace"
    else:
        # PEP 668. Humble's pip does not know the flag, and ignores the variable.
        remedy = f"PIP_BREAK_SYSTEM_PACKAGES=1 {pip} --user {shlex.quote(requirement)}"
    return InputError(f"this command needs {requirement} ({error}); run: {remedy}")
