"""Moving a control of the tour redraws its picture, in JupyterLab and a real browser."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
TOUR = Path(__file__).parents[1] / "notebooks" / "00_start_here.ipynb"
PATIENCE = 180_000  # milliseconds


@pytest.fixture
def lab(tmp_path):
    shutil.copy(TOUR, tmp_path)
    folders = {
        f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("RUNTIME", "CONFIG", "DATA")
    }
    settings = {"SADDLEBOOK_PROFILE": "smoke", "SADDLEBOOK_RESULTS_DIR": str(tmp_path / "results")}
    flags = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--expose-app-in-browser"]
    # Without these two, JupyterLab asks the internet for news and for extensions.
    flags += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    flags += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    environment = os.environ | folders | settings | {"SADDLEBOOK_ROOT": str(TOUR.parents[1])}
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags], cwd=tmp_path, env=environment
    )
    try:
        while not (started := list((tmp_path / "RUNTIME").glob("jpserver-*.html"))):
            assert server.poll() is None
            time.sleep(0.2)
        info = json.loads(Path(str(started[0]).replace("-open.html", ".json")).read_text())
        yield f"{info['url']}lab/tree/{TOUR.name}?token={info['token']}"
    finally:
        server.terminate()
        server.wait()


@pytest.mark.skipif(BROWSER is None, reason="it needs Chromium or Chrome")
def test_moving_a_control_redraws(lab):
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        page.set_viewport_size({"width": 1200, "height": 8000})  # cells out of view are not drawn
        page.set_default_timeout(PATIENCE)
        page.goto(lab)
        page.get_by_text("| Idle").wait_for()
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        picture = page.locator("img.widget-image")
        for move in (
            lambda: page.locator(".widget-dropdown select").nth(1).select_option("CGD"),
            lambda: page.locator(".noUi-handle").press("ArrowRight"),
        ):
            before = picture.get_attribute("src")
            move()
            api.expect(picture).not_to_have_attribute("src", before, timeout=PATIENCE)
