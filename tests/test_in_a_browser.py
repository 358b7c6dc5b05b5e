"""The report, and a reader's session in JupyterLab, in a real browser."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PATIENCE = 180_000  # milliseconds

pytestmark = pytest.mark.skipif(BROWSER is None, reason="it needs Chromium or Chrome")
api = pytest.importorskip("playwright.sync_api")


@pytest.fixture(scope="module")
def browser():
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


def test_the_first_screen_answers_and_one_click_reaches_a_figure(browser):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto((ROOT / "results/published/index.html").as_uri())
    parts = page.locator(".card :is(.answer, .doubt, img)").all()
    assert len(parts) == 9
    for part in parts:
        api.expect(part).to_be_in_viewport(ratio=1)
    page.locator(".card").first.get_by_role("link", name="10", exact=True).click()
    for part in ("img", ".command", ".verdict"):
        api.expect(page.locator(f"#figures-gdaam_fig10 {part}").first).to_be_in_viewport()


@pytest.mark.parametrize("name", ["index", "paper_gdaam", "runs", "notebooks/03_1d_functions"])
def test_a_page_fits_a_phone_and_follows_a_dark_theme(browser, name):
    page = browser.new_page(viewport={"width": 390, "height": 800}, color_scheme="dark")
    page.goto((ROOT / f"results/published/{name}.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    paper, ink = (
        page.evaluate(f"+getComputedStyle(document.body).{part}.match(/\\d+/)[0]")
        for part in ("backgroundColor", "color")
    )
    assert paper < 50 and ink > 200


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    folder = tmp_path_factory.mktemp("clone")
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    for name in filter(lambda name: (ROOT / name).is_file(), listing.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=Reader", "-c", "user.email=reader@example.org"]
    for command in (["init", "-q"], ["add", "--force", "."], [*identity, "commit", "-qm", "Clone"]):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def open_notebook(browser, clone, tmp_path_factory):
    """Open a notebook of the clone in the JupyterLab that `saddlebook lab` starts."""
    home = tmp_path_factory.mktemp("jupyter")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SADDLEBOOK")}
    environment |= {
        f"JUPYTER_{name}_DIR": str(home / name) for name in ("RUNTIME", "CONFIG", "DATA")
    }
    environment |= {"PYTHONPATH": str(clone / "src"), "SADDLEBOOK_JOBS": "1"}
    flags = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--expose-app-in-browser"]
    # Without these, JupyterLab asks the internet for news and for extensions.
    flags += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    flags += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command = [sys.executable, "-c", "from common.repro.cli import main; main()", "lab", *flags]
    server = subprocess.Popen(command, cwd=clone, env=environment)
    try:
        while not (started := list((home / "RUNTIME").glob("jpserver-*.html"))):
            assert server.poll() is None
            time.sleep(0.2)
        info = json.loads(Path(str(started[0]).replace("-open.html", ".json")).read_text())

        def open_page(path):
            page = browser.new_page(viewport={"width": 1200, "height": 8000})  # all is drawn
            page.set_default_timeout(PATIENCE)
            page.goto(f"{info['url']}doc/tree/{path}?token={info['token']}")
            page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext")
            page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.ready")
            page.evaluate(
                "window.jupyterapp.shell.currentWidget.sessionContext.session.kernel.info"
            )
            return page

        yield open_page
    finally:
        server.terminate()
        server.wait()


def do(page, command):
    page.evaluate(f"window.jupyterapp.commands.execute('{command}').then(() => null)")


def run_all(page, settings):
    cell = "window.jupyterapp.shell.currentWidget.model.cells.get(1).sharedModel"
    source = f"profile, overrides, options = {settings}"
    page.evaluate(f"source => {cell}.setSource(source)", source)
    do(page, "notebook:run-all-cells")


def test_reading_and_running_with_a_changed_parameter_leave_git_clean(open_notebook, clone):
    do(page := open_notebook("notebooks/03_1d_functions.ipynb"), "docmanager:save")
    page.close()

    page = open_notebook("my_notebooks/03_1d_functions.ipynb")
    run_all(page, '"smoke", {"start": [1.0, 2.0]}, {}')
    do(page, "docmanager:save")
    page.close()

    report = clone / "results/smoke/index.html"
    assert f"are in {report}" in (clone / "my_notebooks/03_1d_functions.ipynb").read_text()
    assert "needs 200 from (3, 3)" in report.with_name("claims.csv").read_text()
    assert subprocess.check_output(["git", "status", "--porcelain"], cwd=clone, text=True) == ""


def test_moving_a_control_of_the_tour_redraws(open_notebook):
    page = open_notebook("my_notebooks/00_start_here.ipynb")
    run_all(page, '"smoke", {}, {}')
    picture = page.locator("img.widget-image")
    for move in (
        lambda: page.locator(".widget-dropdown select").nth(1).select_option("CGD"),
        lambda: page.locator(".noUi-handle").press("ArrowRight"),
    ):
        before = picture.get_attribute("src")
        move()
        api.expect(picture).not_to_have_attribute("src", before, timeout=PATIENCE)
    page.close()
