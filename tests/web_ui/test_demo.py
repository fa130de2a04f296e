import signal
import subprocess
import sys

from playwright.sync_api import expect

from support.browser import View


def test_the_demo_starts_with_the_page_and_runs_again(open_page):
    command = [sys.executable, "-m", "handsar", "demo", "--no-browser", "--port", "0", "--ingest-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            page = open_page(demo.stdout.readline().split()[1])
            expect(page.locator("#scan-name")).to_have_text("Pistol and knife in a box", timeout=300_000)
            assert View(page, "front").picture()[0].max() > 240
            page.keyboard.press("f")
            page.get_by_role("button", name="Run again").click()
            expect(page.locator("#scan-name")).to_have_text("Pistol and knife in a box (2)")
            page.close()
        finally:
            demo.send_signal(signal.SIGINT)
