"""A Markdown extension for what the site shows differently from the checkout."""

import re
from pathlib import Path

from markdown import Extension
from markdown.preprocessors import Preprocessor

from dactor_pdes.cli.arguments import parser

DOCS = Path(__file__).parent.parent
UPWARD_LINK = re.compile(r"\[([^]]+)\]\((?:\.\./)+([^)#]+)[^)]*\)")
COMMAND_HELP = "<!-- The help of each command -->"
FOR_THE_CHECKOUT = re.compile(r"^The site shows .* shows the same text\.$", re.MULTILINE)
BEFORE_FENCED_CODE = 28  # Markdown runs the preprocessors with higher priorities first.


class SitePages(Extension, Preprocessor):
    def extendMarkdown(self, md):
        md.preprocessors.register(self, "site_pages", BEFORE_FENCED_CODE)

    def run(self, lines):
        text = UPWARD_LINK.sub(_within_site, FOR_THE_CHECKOUT.sub("", "\n".join(lines)))
        if COMMAND_HELP in text:
            text = text.replace(COMMAND_HELP, _command_help())
        return text.split("\n")


def _within_site(link):
    """The site holds only docs/, so a link to another file of the checkout becomes its path."""
    label, path = link.groups()
    if (DOCS / path).exists():
        return link[0]
    return label if path in label else f"{label} (`{path}`)"


def _command_help():
    (commands,) = (each.choices for each in parser()._actions if isinstance(each.choices, dict))
    return "\n".join(
        f"## {name}\n\n```text\n{command.format_help()}```\n" for name, command in commands.items()
    )
