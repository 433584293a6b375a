"""Write the generated pages of docs/reference. Run it as `python docs/tools/reference.py`."""

import sys
from pathlib import Path

from reference_pages import commands, config, examples, python
from reference_pages.docstrings import Undescribed

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "docs" / "reference"
COMMAND = "python docs/tools/reference.py"
MARK = f"<!-- Made by `{COMMAND}`"


def pages() -> dict[Path, str]:
    """The text of each page, by its path."""
    by_source = {
        "the docstrings": python.pages(),
        "the schema in firmsim/config and the docstrings": {"config.md": config.page()},
        "the help in firmsim/cli": {"commands.md": commands.page()},
        "the opening comments in configs/": {"examples.md": examples.page(ROOT / "configs")},
    }
    return {
        FOLDER / name: f"{MARK} from {source}. Edit those, not this page. -->\n\n{text}\n"
        for source, texts in by_source.items()
        for name, text in texts.items()
    }


def written() -> dict[Path, str]:
    """The generated pages as they are on disk."""
    texts = {path: path.read_text(encoding="utf-8") for path in FOLDER.rglob("*.md")}
    return {path: text for path, text in texts.items() if text.startswith(MARK)}


def main() -> None:
    try:
        wanted = pages()
    except Undescribed as error:
        sys.exit(f"The reference was not written. {error}")
    found = written()
    for path in found.keys() - wanted.keys():
        path.unlink()
    for path, text in wanted.items():
        if found.get(path) != text:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
            print(f"Wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
