"""Whether esm-ext is on in this process. Imported at start-up, so it stays light."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping
    from typing import Any

KEY = "esm_ext"

# What `enable` or `disable` last set: settings, False, or None to follow the environment.
switch: "dict[str, Any] | bool | None" = None
# Settings from command-line flags, which win even over those in a model's solver options.
overrides: "dict[str, Any] | None" = None
# What builds a Calliope model in place of its configured backend, during one build.
calliope_backend: "Any" = None
# The report of each solved model by its id, and of the latest solve under None.
reports: "dict[int | None, Any]" = {}
# The latest report and its file, while that lacks what only the framework knows.
unfinished_report: "Any" = None


# As pydantic reads them in any other setting.
_SWITCHES = {
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "off"), False),
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "on"), True),
}


def as_switch(value: "Any") -> "Any":
    """True or False for any way to write those, and any other value as it is."""
    is_plain = isinstance(value, str | int | float) or getattr(value, "shape", None) == ()
    return _SWITCHES.get(str(value).strip().lower(), value) if is_plain else value


def is_on(solver_options: "Mapping[str, Any]") -> bool:
    """Whether a solve with these options goes through esm-ext."""
    if overrides is not None:
        return True
    if solver_options.get(KEY) is not None:
        return as_switch(solver_options[KEY]) is not False
    if switch is None:
        return as_switch(os.environ.get("ESM_EXT")) is True
    return switch is not False
