"""MkDocs hooks: the pages read well on their own in a checkout, and these fit them to the site."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

README = Path(__file__).parents[1] / "README.md"


def on_files(files, config):
    text = README.read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!https?:)", "](../", text).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
    return files


def on_page_markdown(markdown, **_):
    # The site has only the manual, so a link to another file of the project becomes its path.
    markdown = re.sub(r"\[([^\]]+)\]\(\.\./([^)]+)\)", _path, markdown)
    markdown = markdown.replace("<details>", '<details markdown="1">')
    # Browsers draw MathML themselves, so the site works offline.
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.M | re.S,
    )


def _path(link):
    text, path = link.groups()
    return f"`{path}`" if text.strip("`") in path else f"{text} (`{path}`)"
