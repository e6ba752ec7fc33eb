"""The page of a key or a verdict, read back as a browser would parse it."""

import base64
import copy
import hashlib
import json
import re
from html.parser import HTMLParser
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

import qdds
from qdds.cli import main
from tests.qkd.lengths.test_forgeries import mended

DATA = Path(__file__).parents[3] / "data"
EARLIER = Path(__file__).parents[2] / "stored"
STORED = [path for own in ("0.2.0", "bell_v1") for path in sorted((EARLIER / own).glob("*.json"))]
RUN = str(DATA / "simulated_run.csv")
BELL = qdds.protocols.di_chsh(chsh=2.64, qber=0.018)
MARKUP = "<img src=x onload=ab()></td><script>&amp;"


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html.read_text(encoding="utf-8") if isinstance(html, Path) else html)
        self.text = " ".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.texts.append((self.lasttag, data))

    def after(self, name):
        texts = [text for _, text in self.texts]
        return texts[texts.index(name) + 1]

    @property
    def bars(self):
        return [int(t.replace(",", "").replace("−", "-")) for tag, t in self.texts if tag == "b"]

    @property
    def certificate(self):
        [link] = self.links
        return json.loads(base64.b64decode(link.removeprefix("data:application/json;base64,")))


@pytest.fixture
def page(tmp_path):
    return tmp_path / "page.html"


def test_the_page_of_a_run_has_all_that_a_referee_needs(page, tmp_path, capsys):
    proof = tmp_path / "key.json"
    options = [
        "--leaked-bits",
        "100000",
        "--intensity-tolerance",
        "0.01",
        "--secrecy",
        "1e-9",
        "--json",
    ]
    assert main(["keylength", RUN, *options, f"--certificate={proof}", f"--report={page}"]) == 0
    key, parsed = json.loads(capsys.readouterr().out), Parsed(page)
    assert parsed.certificate == json.loads(proof.read_text())
    assert parsed.after("Input") == f"{key['raw_bits']:,} bits"
    assert parsed.after("Output") == f"{key['length']:,} bits"
    assert parsed.after("Secrecy").startswith("1e-09:")
    assert parsed.after("Tolerances") == "intensity_tolerance = 0.01"
    assert parsed.after("tests in X with an error, at intensity 0.6") == "84"
    assert parsed.after("Disclosed by error correction") == "−100,000"
    assert parsed.after("Made by") == f"qdds {version('qdds-solver')}"
    digest = hashlib.sha256(Path(RUN).read_bytes()).hexdigest()
    assert parsed.after("SHA-256 of simulated_run.csv") == digest
    assert [text for tag, text in parsed.texts if tag == "li"] == key["premises"]
    assert "VERIFIED" in parsed.text and "qdds verify certificate.json" in parsed.text
    assert str(DATA) not in parsed.text and not re.search(r"url\(|@import", parsed.text)

    assert main(["verify", str(proof), "--report", str(page), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["length"] == key["length"]
    again = Parsed(page)
    assert again.bars == parsed.bars
    assert again.after("SHA-256 of key.json") == hashlib.sha256(proof.read_bytes()).hexdigest()


def slots():
    links = [qdds.protocols.bbm92(loss, error=0.01) for loss in (10, 12, 14)]
    links[2] = qdds.protocols.bbm92(14, error=0.3)
    return qdds.plan_key(links, [1e9] * 3, alpha=1.005, test_fraction=0.1)


def key_of_slots():
    plan = slots()
    counts = {
        at: {name: round(q * 1e9) for name, q in table.frequencies.items()}
        for at, table in plan.tables.items()
    }
    return plan.key_length(counts, 150_000)


KEYS = {
    "no key": lambda: qdds.key_length(RUN, 10**6),
    "blocks": lambda: qdds.key_length(DATA / "simulated_blocks.csv", replan=False),
    "one key": lambda: qdds.key_length(DATA / "simulated_blocks.csv", replan=False, one_key=True),
    "slots": key_of_slots,
    "bell": lambda: qdds.key_length(
        DATA / "simulated_bell_test.csv",
        296_518,
        plan=qdds.plan_key(BELL, 1.5e6, test_fraction=0.05),
    ),
}


@pytest.mark.parametrize("name", KEYS)
def test_the_picture_adds_up_and_a_notebook_shows_the_same(name, page):
    key = KEYS[name]()
    key.save_report(page)
    saved, shown = Parsed(page), Parsed(key._repr_html_())
    raw, *changes, length = saved.bars
    assert (raw, length, raw + sum(changes)) == (key.raw_bits, key.length, key.length)
    assert ("Rounding" not in saved.text) or abs(
        int(saved.after("Rounding").replace("−", "-"))
    ) < 16
    assert saved.after("Total ε").startswith(f"{key.epsilon:.6g},")
    assert ("dropped" in saved.text) == (name == "one key")
    assert shown.bars == saved.bars == Parsed(qdds.verify(saved.certificate)._repr_html_()).bars
    assert "VERIFIED" not in shown.text and not shown.links


def test_an_estimate_claims_nothing(page):
    assert main(["keylength", RUN, "--report", str(page)]) == 0
    parsed = Parsed(page)
    assert "ESTIMATE" in parsed.text and not parsed.links
    assert not re.search("VERIFIED|What is proved|qdds verify", parsed.text)


def test_a_rejected_certificate_shows_none_of_its_claims(page, tmp_path):
    content = copy.deepcopy(qdds.key_length(RUN, 100_000).certificate.content)
    content["claim"]["length"] = 1_234_567
    (forged := tmp_path / "forged.json").write_text(json.dumps(content))
    assert main(["verify", str(forged), "--report", str(page)]) == 1
    parsed = Parsed(page)
    assert "REJECTED" in parsed.text and "the length claimed is 1234567" in parsed.text
    assert not parsed.bars and "VERIFIED" not in parsed.text


def test_users_text_stays_text(page, tmp_path):
    table = pd.read_csv(RUN, comment="#").assign(**{f"note {MARKUP[:24]}": 1})
    file = tmp_path / "a&amp;'b.csv"
    pd.concat(table.assign(block=name) for name in (MARKUP, "b")).to_csv(file, index=False)
    with pytest.warns(UserWarning, match="ignored"):
        key = qdds.key_length(file, 100_000, p_z=0.9, signals=2e9, replan=False)
    key.save_report(page)
    for parsed in (Parsed(page), Parsed(key._repr_html_())):
        assert not parsed.tags & {"img", "script"}
        assert MARKUP in parsed.text and f"SHA-256 of {file.name}" in parsed.text
        assert MARKUP[:24] in parsed.after("Ignored")
    content = copy.deepcopy(key.certificate.content)
    content["problem"]["runs"][0]["block"] = "a\u202e\ud800"
    qdds.verify(mended(content)).save_report(page)
    assert r"a\u202e\ud800" in Parsed(page).text


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_format_has_a_page_with_the_verdict_s_words(path, page):
    verdict = qdds.verify(path)
    verdict.save_report(page)
    parsed = Parsed(page)
    assert parsed.after("Problem SHA-256") == verdict.problem_sha256
    words = set(re.findall(r"[\w.+-]+", parsed.text.casefold()))
    assert set(re.findall(r"[\w.+-]+", verdict.statement.casefold())) - words <= {
        "taken",
        "as",
        "given",
    }


def test_the_tests_of_a_twin_field_are_named_by_their_intensities():
    link = qdds.protocols.twin_field(30, decoys=(0.27, 0.06, 0), p_key=0.9)
    plan = qdds.plan_key(link, 1e11, alpha=1.0003)
    parsed = Parsed(qdds.verify(plan)._repr_html_())
    assert parsed.after("test 0 2") == "lone clicks, with Alice's decoy 0.27 and Bob's 0.0"


def test_the_page_of_a_plan_over_slots():
    parsed = Parsed(qdds.verify(slots())._repr_html_())
    assert "A plan for one key from 3 slots" in parsed.text and "left out" in parsed.text


@pytest.mark.parametrize("command", ["keylength", "verify"])
def test_a_bad_name_is_refused_before_any_work(command, page, capsys):
    page.write_text("counts")
    for name, message in (
        (page.with_suffix(".pdf"), "must end in .html"),
        (page.parent / "absent" / "page.html", "there is no folder"),
        (page, "would be overwritten"),
    ):
        assert main([command, str(page), "--report", str(name)]) == 2
        assert message in capsys.readouterr().err
    assert page.read_text() == "counts"
