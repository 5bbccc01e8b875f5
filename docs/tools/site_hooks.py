"""MkDocs hooks that let the pages link to files outside docs/, as they do in the repository.

The README becomes the home page and the changelog a page. Any other such file gets a page that
shows its text. A link to a file that does not exist is left as it is, and fails the strict build.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
OUTSIDE_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def in_repository(page):
    """The path from the repository's root of the file that a page of the site is made from."""
    return next((path for path, own in OUTSIDE_PAGES.items() if own == page), f"docs/{page}")


def site_path(path):
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return OUTSIDE_PAGES.get(path, f"source/{path.replace('.ci/', 'ci/')}.md")


def target(link, page):
    return posixpath.normpath(posixpath.join(posixpath.dirname(in_repository(page)), link))


def on_files(files, config):
    for path, page in OUTSIDE_PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / path)))
    linked = {
        target(link, page.src_uri)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if site_path(path).startswith("source/") and (ROOT / path).is_file():
            text = (ROOT / path).read_text(encoding="utf-8")
            language = Path(path).suffix[1:] or "text"
            head = "---\nsearch:\n  exclude: true\n---\n"
            content = f"{head}# {path}\n\n``````{language}\n{text}``````\n"
            files.append(File.generated(config, site_path(path), content=content))
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri

    def relinked(link):
        path = target(link[0], here)
        if not (ROOT / path).is_file():
            return link[0]
        return posixpath.relpath(site_path(path), posixpath.dirname(here) or ".")

    return markdown if here.startswith("source/") else LINK.sub(relinked, markdown)
