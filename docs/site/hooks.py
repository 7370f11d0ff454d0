"""What MkDocs does to a page before it renders it."""

import posixpath
import re

from dactor_pdes.cli.arguments import parser

LINK = re.compile(r"\[([^]]+)\]\((\.\./[^)#]+)[^)]*\)")
COMMAND_HELP = "<!-- The help of each command -->"


def on_page_markdown(markdown, page, **_):
    folder = posixpath.dirname(page.file.src_uri)
    markdown = LINK.sub(lambda link: _within_site(link, folder), markdown)
    return markdown.replace(COMMAND_HELP, _command_help()) if COMMAND_HELP in markdown else markdown


def _within_site(link, folder):
    """The site holds only docs/, so a link to another file of the checkout becomes its path."""
    path = posixpath.normpath(posixpath.join("docs", folder, link[2]))
    if path.startswith("docs/"):
        return link[0]
    return link[1] if path in link[1] else f"{link[1]} (`{path}`)"


def _command_help():
    (commands,) = (each.choices for each in parser()._actions if isinstance(each.choices, dict))
    return "\n".join(
        f"## {name}\n\n```text\n{command.format_help()}```\n" for name, command in commands.items()
    )
