"""Run the examples of Markdown pages, each page in a folder of its own.

A `python` block runs in the page's namespace, and a `bash` block in a shell. A `text` block
straight after either must be what it prints. `sh` blocks install things, and are not run here.
With --save, the `text` blocks are rewritten instead of compared, and each picture that the page shows is
replaced by the file of its name that an example saved.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"(```(python|bash)\n(.*?)```\n)(\n```text\n(.*?)```\n)?", re.S)
PICTURE = re.compile(r"!\[.*?\]\((.*?)\)")


def run_page(page: Path, save: bool) -> None:
    """Run one page's blocks in order."""
    namespace: dict[str, Any] = {}

    def run(block: re.Match[str]) -> str:
        if block[2] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(block[3], str(page), "exec"), namespace)
            printed = stream.getvalue()
        else:
            printed = subprocess.check_output(["bash", "-euo", "pipefail", "-c", block[3]], text=True)
        if block[4] and not save and printed.split() != block[5].split():
            sys.exit(f"{page.name} shows\n{block[5]}\nbut the example prints\n{printed}")
        return f"{block[1]}\n```text\n{printed}```\n" if block[4] else block[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        updated = BLOCK.sub(run, page.read_text(encoding="utf-8"))
        for picture in map(Path, PICTURE.findall(updated)):
            if save and Path(picture.name).exists():
                shutil.copy(picture.name, page.parent / picture)
    if save:
        page.write_text(updated, encoding="utf-8")


if __name__ == "__main__":
    os.environ |= {
        "MPLBACKEND": "agg",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    for name in sys.argv[1:]:
        if name != "--save":
            print(name, flush=True)
            run_page(Path(name).resolve(), "--save" in sys.argv)
