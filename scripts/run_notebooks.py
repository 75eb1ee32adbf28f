"""Execute the notebooks. Their stored outputs change only with --refresh."""

import argparse
import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, kernel_name="python3", timeout=600, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as scratch:
        return client.execute(cwd=scratch)


def is_progress_bar(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and ("%|" in output.text or not output.text.strip())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="the default is all of notebooks/")
    parser.add_argument("--refresh", action="store_true", help="store the new outputs in place")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(FOLDER.glob("*.ipynb"))
    if not paths:
        parser.error(f"there is no notebook in {FOLDER}")
    # Any other back end than the kernel's own would leave the figures out.
    os.environ.pop("MPLBACKEND", None)
    for path in paths:
        print(f"Running {path.name}", flush=True)
        notebook = execute(path)
        if arguments.refresh:
            for cell in notebook.cells:
                if cell.cell_type == "code":
                    cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
