"""Run notebooks from top to bottom, each in a folder of its own. With --save, store their outputs."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for name in sys.argv[1:]:
    if name == "--save":
        continue
    print(name, flush=True)
    notebook = nbformat.read(name, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=1200, kernel_name="python3", record_timing=False).execute(cwd=folder)
    if "--save" in sys.argv:
        for cell in notebook.cells:
            if cell.cell_type == "code":  # warnings name paths of the machine that ran them
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, name)
