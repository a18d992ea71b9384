"""Settings and reports that releases up to 0.3.0 stored, in today's words.

In them `coarse_start` also stands for the barrier.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def migrated_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Settings from a file of format 1, with the meaning that they had."""
    settings = dict(stored)
    if settings.get("build") == "linopy":
        settings["build"] = "arrays"
    listed = settings.get("plugins") or []
    listed = listed.replace(",", " ").split() if isinstance(listed, str) else listed
    if "coarse_start" in listed and "barrier" not in listed:
        settings["plugins"] = [*listed, "barrier"]
    former, own = settings.get("coarse_start"), settings.get("barrier")
    if former is False and own is None:
        settings["barrier"] = False
    if isinstance(former, Mapping):
        settings["coarse_start"] = kept = dict(former)
        moved = {name: kept.pop(name) for name in ("interior", "serve_ipm") if name in kept}
        if kept.get("estimate") == "barrier":
            moved["always"] = bool(kept.pop("estimate"))
        if moved and own is not False:
            settings["barrier"] = moved | (dict(own) if isinstance(own, Mapping) else {})
        if not kept:
            del settings["coarse_start"]
    return settings


def migrated_report(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A report of format 1. Those without settings are from before the barrier's own plugin."""
    if "settings" in stored:
        return {**stored, "settings": migrated_settings(stored["settings"])}
    if any("aggregated" in trial["method"] for trial in stored["attempts"]):
        return dict(stored)
    renamed = {
        part: [
            each | {"plugin": "barrier"} if each["plugin"] == "coarse_start" else each
            for each in stored[part]
        ]
        for part in ("steps", "attempts")
    }
    return {**stored, **renamed}
