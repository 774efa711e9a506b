"""A hook of MkDocs that shows each notebook, with its stored outputs, as a page under notebooks/.

Links between the pages and the notebooks are written as they work in the repository, and are changed here.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each notebook, and its pictures."""
    for notebook in sorted(Path(config.docs_dir).with_name("notebooks").glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(str(notebook), {"unique_key": notebook.stem})
        text = re.sub(r"<style scoped>.*?</style>", "", text, flags=re.S)
        text = re.sub(r"<table [^>]*>", "<table>", text)  # the theme styles only tables that have no class
        text = text.replace("](../docs/", "](../").replace("![png](", "![The cell's figure](")
        files.append(File.generated(config, f"notebooks/{notebook.stem}.md", content=text))
        for name, picture in resources["outputs"].items():
            files.append(File.generated(config, f"notebooks/{name}", content=picture))
    return files


def on_page_markdown(markdown: str, **context: object) -> str:
    """Point the links to notebooks at their pages."""
    return re.sub(r"\.ipynb(?=[)#])", ".md", markdown.replace("](../notebooks/", "](notebooks/"))
