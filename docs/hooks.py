"""MkDocs hooks: the pages read well on their own in a checkout, and these fit them to the site."""

import re
from pathlib import Path

import typer
from latex2mathml.converter import convert
from mkdocs.structure.files import File

from hrsp_gym.scripts.main import app

README = Path(__file__).parents[1] / "README.md"


def on_files(files, config):
    text = README.read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!https?:)", "](../", text).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
    files.append(File.generated(config, "reference/commands.md", content=commands()))
    return files


def commands():
    """Return a page with what `--help` prints for each command."""
    hrsp = typer.main.get_command(app)
    parent = typer.Context(hrsp, info_name="hrsp")
    sections = ["# Commands"]
    for name, command in hrsp.commands.items():
        context = typer.Context(command, parent, info_name=name, terminal_width=100)
        sections.append(f"## `hrsp {name}`\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)


def on_page_markdown(markdown, **_):
    # The site has only the manual, so a link to another file of the project becomes its path.
    markdown = re.sub(r"\[([^\]]+)\]\(\.\./([^)]+)\)", _path, markdown)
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
