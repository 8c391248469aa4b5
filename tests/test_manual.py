"""The manual's commands run, its links lead somewhere, and its reference is current."""

import re
import shlex

import click
import pytest

from edgefc.cli.main import cli
from edgefc.cli.reference import contexts
from tests.support.brokers import free_port
from tests.support.manual import ROOT, RUNNABLE, run_page, shell

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block's language, the file that it is to be saved as, and its text."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def command_lines(text):
    return text.replace("\\\n", " ").splitlines()


def test_the_command_reference_is_current():
    # In a process of its own, since click remembers a help option from other tests' calls.
    made = shell("python -m edgefc.cli.reference")
    assert (ROOT / "docs/commands.md").read_text() == made, "run `make docs`"


def test_every_command_has_an_example_and_every_option_has_help():
    for context in contexts():
        assert "Example" in context.get_help(), context.command_path
        options = [p for p in context.command.params if isinstance(p, click.Option)]
        assert [option.name for option in options if not option.help] == [], context.command_path


def test_the_shell_completes_commands_and_options():
    ask = "_EDGEFC_COMPLETE=bash_complete COMP_WORDS='edgefc model push --c' COMP_CWORD=3 edgefc"
    assert shell(ask).split() == ["plain,--config"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_shown_use_real_subcommands_and_flags(page):
    shown = "\n".join(text for language, _, text in blocks(page) if language == "sh")
    for line in command_lines(shown):
        if words := re.match(r"(?:sudo )?edgefc ([^|>#&]*)", line):
            command, arguments = cli, shlex.split(words[1])
            while isinstance(command, click.Group) and not arguments[0].startswith("-"):
                command = command.get_command(click.Context(command), arguments.pop(0))
                assert command, line
            flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            assert {a for a in arguments if a.startswith("--")} <= {*flags, "--help"}, line


def wording(output):
    """Each line's words. Numbers differ between processors, and from run to run."""
    return [words for line in output.splitlines() if (words := re.findall(r"[A-Za-z]{3,}", line))]


@pytest.mark.parametrize("name", [name for name in RUNNABLE if name != "tutorial-network"])
def test_examples_print_what_the_page_shows(name, tmp_path):
    examples = list(run_page(name, tmp_path))
    assert examples
    for block, output in examples:
        shown = wording(block[4])
        assert shown, f"run `make outputs`: {block[3]}"
        assert wording(output)[: len(shown)] == shown, f"run `make outputs`: {block[3]}"


def test_the_network_tutorial_ends_with_a_cabinet_on_a_second_model(tmp_path):
    ports = {"18830": str(free_port()), "18080": str(free_port())}
    *_, (block, output) = run_page("tutorial-network", tmp_path, ports)
    for text in (block[4], output):
        assert re.search(r"^ *2 +current +linear", text, re.MULTILINE), text
