"""The commands of docs/quick-start.md, as they stand there, and the manual's links."""

import re
import shlex
import subprocess
from contextlib import ExitStack, contextmanager

from tests.support.basics import COMMAND, ROOT, free_port, run_command, wait_until

COMMANDS = [
    shlex.split(line)[1:]
    for line in (ROOT / "docs/quick-start.md").read_text(encoding="utf-8").splitlines()
    if line.startswith("daq-service ")
]


@contextmanager
def running(arguments, folder, until):
    log = folder / f"{arguments[0]}.log"
    with log.open("w") as output:
        process = subprocess.Popen([*COMMAND, *arguments], cwd=folder, stdout=output, stderr=output)
        try:
            wait_until(lambda: until in log.read_text() or process.poll() is not None, 90)
            assert process.poll() is None, log.read_text()
            yield
        finally:
            process.terminate()
            process.wait(20)


def on_free_ports(path):
    text = path.read_text().replace(":31763", f":{free_port()}").replace("port = 8080", "port = 0")
    path.write_text(text + "\n[mqtt]\nembedded_port = 0\n")


def test_quick_start(tmp_path):
    init, simulate, check, run, *afterwards = COMMANDS
    assert run_command(*init, cwd=tmp_path).returncode == 0
    on_free_ports(tmp_path / "my-rig/rig.toml")
    with ExitStack() as stack:
        stack.enter_context(running(simulate, tmp_path, "Ready"))
        checked = run_command(*check, cwd=tmp_path)
        assert checked.returncode == 0, checked.stdout + checked.stderr
        stack.enter_context(running(run, tmp_path, ", valid"))
    done = [run_command(*command, cwd=tmp_path) for command in afterwards]
    assert [each.returncode for each in done[1:3]] == [0, 0]
    assert ": valid" in done[0].stdout
    assert "m³/s" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert done[3].stdout.startswith("Closure from")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_of_the_manual_lead_somewhere():
    broken = []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
