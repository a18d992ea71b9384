"""A hook of MkDocs that makes pages of the notebooks, which lie beside the manual's folder."""

from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


# Ahead of the plugin that converts them.
@event_priority(100)
def on_files(files: Files, config: Any) -> None:
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        name = f"notebooks/{path.name}"
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
