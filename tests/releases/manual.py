"""Store the programs of a release's user docs in `documented/`, in place of the last one's.

Run it with that release installed: ``python tests/releases/manual.py COMMIT``.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from esm_ext.api import Settings, registry

ROOT, DOCUMENTED = Path(__file__).parents[2], Path(__file__).with_name("documented")
PAGES = ("README.md", "docs/guides", "docs/internals/plugins.md")
PLUGIN = "docs/example_plugin/esm_ext_unit_rows.py"
BLOCK = re.compile(r"^```\w+\n.*?^```\n", re.S | re.M)


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, encoding="utf-8")


def is_a_setting(span):
    name, colon, _ = span.partition(": ")
    return colon and name.split(".")[0] in {"esm_ext", *Settings.model_fields, *registry().infos}


def store(commit):
    shutil.rmtree(DOCUMENTED, ignore_errors=True)
    spans, files = set(), {Path(PLUGIN).name: git("show", f"{commit}:{PLUGIN}")}
    for name in git("ls-tree", "-r", "--name-only", commit, *PAGES).split():
        if name.endswith(".md"):
            text = git("show", f"{commit}:{name}")
            files[name] = "\n".join(BLOCK.findall(text))
            spans.update(re.findall(r"`([^`\n]+)`", BLOCK.sub("", text)))
    in_the_text = {
        "settings": sorted(filter(is_a_setting, spans)),
        "commands": sorted(span for span in spans if span.startswith("esm-ext ")),
    }
    files["in_the_text.yaml"] = yaml.safe_dump(in_the_text)
    for name in filter(files.get, files):
        (DOCUMENTED / name).parent.mkdir(parents=True, exist_ok=True)
        (DOCUMENTED / name).write_text(files[name], "utf-8")


if __name__ == "__main__":
    store(sys.argv[1])
