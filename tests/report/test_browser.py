import html
import json
import re

from nettwin._cli.main import main
from nettwin._model.twin.model import Link, Twin
from nettwin._model.twin.store import save

# The report runs no script, so a second page measures it in a frame as wide as a phone.
PHONE = """<iframe src="report.html" width="360" height="700" onload="
const page = this.contentDocument;
document.body.textContent = JSON.stringify({
  title: page.title,
  cells: [...page.querySelectorAll('td')].map(cell => cell.textContent),
  injected: page.querySelectorAll('script, #x').length,
  images: [...page.images].map(image => image.naturalWidth > 0 && image.alt.length > 20),
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe>"""


def test_a_report_with_markup_in_a_tag_and_a_name_opens_on_a_phone(chromium, markup, tmp_path):
    path = tmp_path / f"{markup}.json"
    save(Twin(Link(rate_mbps=5, delay_ms=10, buffer_packets=30), duration_s=5, tags={"at": markup}), path)
    assert (
        main(["simulate", str(path), "--cross", "reno:1:3", "--report", str(tmp_path / "report.html")]) == 0
    )
    (tmp_path / "phone.html").write_text(PHONE)
    dom = chromium(tmp_path / "phone.html", "--allow-file-access-from-files", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert f"at = {markup}" in seen.pop("cells")
    assert seen == {
        "title": f"cubic on {markup}.json",
        "injected": 0,
        "images": [True] * 3,
        "fetched": 0,
        "overflow": 0,
    }
