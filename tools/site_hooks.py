"""MkDocs hooks: a page for each public name and command, and formulas that need no script."""

import html
import inspect
import re
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

import jaxmellin as jm
from jaxmellin.cli.app import app

INDEX = Path(__file__).parents[1] / "docs" / "reference.md"
_COMMANDS: Any = typer.main.get_command(app)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)


def sections() -> Iterator[tuple[str, list[str]]]:
    """Each heading of the reference's index, with the names under it."""
    for section in INDEX.read_text().split("\n## ")[1:]:
        yield section.partition("\n")[0], re.findall(r"`((?:jm\.|jaxmellin )[\w.-]+)`", section)


_NAMES = [name for _, names in sections() for name in names]


def _path(name: str) -> str:
    """A class has a folder of its own, since `Greeks` and `greeks` are one file on some systems."""
    short = re.split("[. ]", name)[-1]
    folder = "commands" if " " in name else "classes" if short[0].isupper() else "functions"
    return f"reference/{folder}/{short}.md"


def _signature(name: str, thing: Any) -> str:
    """How to call a function or a class, without the annotations."""
    given = inspect.signature(thing).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in given])
    line = f"{name}{bare}"
    if len(line) > 80:
        line = name + "(\n    " + re.sub(r", (?=[\w*])", ",\n    ", str(bare)[1:-1]) + ",\n)"
    return f"```python\n{line}\n```\n"


def _python_page(name: str) -> str:
    thing = attrgetter(name.removeprefix("jm."))(jm)
    body = f"::: {thing.__module__}.{thing.__name__}\n"
    if thing is jm.Status:
        rows = "".join(f"| {x.value} | `{x.name}` | {x.message} |\n" for x in jm.Status)
        return f"{body}\n| Code | Name | Message |\n|---|---|---|\n{rows}"
    return body if thing is jm.Model else f"{_signature(name, thing)}\n{body}"


def _choices(hint: object) -> list[str]:
    """The words of any `Literal` within an annotation."""
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [word for inner in get_args(hint) for word in _choices(inner)]


def _command_page(name: str) -> str:
    command, rows = _COMMANDS.commands[name.split()[1]], []
    hints = get_type_hints(command.callback)
    for flag in command.params:
        is_flag = flag.opts[0].startswith("-")
        spelled = ", ".join(f"`{x if is_flag else x.upper()}`" for x in flag.opts)
        choices = ", ".join(f"`{x}`" for x in _choices(hints[flag.name]))
        default = flag.show_default if isinstance(flag.show_default, str) else flag.default
        text = html.escape(flag.help or "", quote=False) + f" One of {choices}." * bool(choices)
        rows.append(f"| {spelled} | {text} | {f'`{default}`' if default else ''} |\n")
    return f"{command.help}\n\n| Argument | Meaning | Default |\n|---|---|---|\n{''.join(rows)}"


def on_config(config: MkDocsConfig) -> None:
    """List the reference's pages in the navigation."""
    for title, names in sections():
        pages = [{name.removeprefix("jm."): _path(name)} for name in names]
        (config.nav or [])[-1]["Reference"].append({title: pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Make the reference's pages."""
    for name in _NAMES:
        body = _command_page(name) if " " in name else _python_page(name)
        files.append(File.generated(config, _path(name), content=f"# {name}\n\n{body}"))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Link each public name, wherever the manual gives it in full, to its page."""

    def linked(found: re.Match[str]) -> str:
        if found[1] not in _NAMES:
            return found[0]
        return f"[{found[0]}]({get_relative_url(_path(found[1]), page.file.src_uri)})"

    # Code, headings and links are matched only to be passed over.
    return re.sub(r"```[\s\S]*?```|^#.*|\[[^]\n]*\]\(|`([^`\n]+)`", linked, markdown, flags=re.M)


def on_page_content(content: str, **_: Any) -> str:
    """Typeset the formulas as MathML, which browsers draw by themselves."""

    def typeset(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(typeset, content)
