"""`qdds plan`, `qdds keylength` and `qdds verify`, from a spreadsheet to a proved length."""

import json
from pathlib import Path

import pytest

import qdds
from qdds.cli import main
from tests.qkd.lengths.runs import SIGNALS, blocks, draw, formula, symbols, table

MODEL = "active_decoy_bb84 --loss-db 27 --dark-count 6e-7 --error 0.005 --f 1.16 --signals 2e9"


@pytest.fixture
def command(plan, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plan.save("plan.json")
    Path("run.csv").write_text(table(draw(1)))

    def command(line, status=0):
        assert main(line.split()) == status
        out, command.err = capsys.readouterr()
        return json.loads(out) if "--json" in line and not status else out

    return command


def test_from_a_model_to_a_verified_length(command, plan):
    assert command(f"plan {MODEL} --out new.json --json")["length"] == plan.length
    key = command("keylength run.csv --plan new.json --leaked-bits 1e5 --certificate k.json --json")
    assert key["length"] == formula(plan.scores, symbols(draw(1)), 10**5, plan.alpha)
    assert not key["estimate"] and key["signals"] == SIGNALS and len(key["premises"]) == 11
    assert command("verify k.json --json")["length"] == key["length"]
    text = command("keylength run.csv --plan new.json --leaked-bits 1e5")
    assert text.startswith(f"length        {key['length']} bits\n") and "authenticated" in text


def test_from_an_earlier_run(command, plan):
    Path("earlier.csv").write_text(table(draw(2, signals=10**10)))
    options = "--p-z 0.9 --receiver active --earlier-signals 1e10 --signals 2e9 --f 1.16"
    planned = command(f"plan --counts earlier.csv {options} --out new.json --json")
    assert planned["length"] == pytest.approx(plan.length, rel=0.05)
    key = command("keylength run.csv --plan new.json --json")
    assert key["length"] > 0.99 * plan.key_length("run.csv").length


def test_tuned_settings_are_those_of_the_plan_as_printed(command, plan):
    best = command(f"plan {MODEL} --optimize --p-z 0.9 --out new.json --json")
    laser = qdds.load_plan("new.json").certificate.content["problem"]["experiment"]["laser"]
    assert best["length"] > 1.02 * plan.length and set(best["tuned"]) < set(laser)
    for name, values in best["tuned"].items():
        assert laser[name] == pytest.approx(values, rel=1e-12)
        assert all(len(repr(value)) < 10 for value in values)


def test_any_protocol_by_its_symbols(command):
    model = "bb84_lossy --loss-db 10 --depolarization 0.02 --signals 1e8"
    planned = command(f"plan {model} --test-fraction 0.05 --alpha 1.002 --out new.json --json")
    plan = qdds.load_plan("new.json")
    counts = {name: round(q * 1e8) for name, q in plan.frequencies.items()}
    rows = (f"{name},{n}" for name, n in zip(planned["scores"], counts.values(), strict=True))
    Path("symbols.csv").write_text("\n".join(["symbol,count", *rows]))
    key = command("keylength symbols.csv --plan new.json --leaked-bits 400000 --json")
    assert key["length"] == formula(plan.scores, counts, 400_000, 1.002) > 0
    command("keylength run.csv --plan new.json", status=2)
    assert "not for the devices of an ordinary table" in command.err
    Path("run.csv").write_text("z_detections,z_errors,x_detections,x_errors\n900,9,900,9\n")
    command("keylength run.csv --plan new.json", status=2)
    assert "give a table (symbol, count)" in command.err


def test_an_estimate_writes_no_certificate(command):
    assert command("keylength run.csv --plan plan.json --certificate k.json --json")["estimate"]
    assert not Path("k.json").exists() and "no certificate" in command.err


@pytest.mark.parametrize("scores", ["--plan plan.json", "--signals 2e9 --p-z 0.9"])
@pytest.mark.parametrize("rows", [draw(1, error=0.25), [[0] * 4] * 3], ids=["tapped", "cut"])
def test_a_spoilt_run_has_no_key_and_is_no_error(command, scores, rows):
    Path("run.csv").write_text(table(rows))
    key = command(f"keylength run.csv {scores} --leaked-bits 1e5 --certificate k.json --json")
    assert key["length"] == command("verify k.json --json")["length"] == 0


def test_blocks_get_rows_a_total_and_a_plot(command):
    Path("day.csv").write_text(blocks([draw(seed) for seed in range(3)]))
    key = command("keylength day.csv --plan plan.json --json --plot day.png")
    assert key["length"] == sum(row["length"] for row in key["blocks"])
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")
    *rows, total = command("keylength day.csv --plan plan.json").split("\n\n")[0].splitlines()
    assert len(rows) == 4 and total.split()[::5] == ["total", str(key["length"])]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("keylength run.csv --signals 2e9", "p_z must be given"),
        ("keylength run.csv --p-z 0.9", "signals must be given"),
        ("keylength run.csv --plan plan.json --signals 1000", "row 2: there are more detections"),
        ("keylength run.csv --plan plan.json --p-z 0.8", "p_z is 0.8, but the plan"),
        ("keylength other.csv --plan plan.json", "row 3: intensity 0.25, but the plan has"),
        ("keylength run.csv --plan plan.json --secrecy 1e-9", "the plan says 1e-10"),
        ("keylength run.csv --plan plan.json --leaked-bits 0.05", "whole number"),
        ("keylength run.csv --plan plan.json --leaked-bits -1", "leaked_bits must be"),
        ("keylength run.csv --plan run.csv", "not valid JSON"),
        ("keylength run.csv --plan absent.json", "absent.json: No such file"),
        ("keylength run.csv --plan plan.json --certificate ./plan.json", "overwritten"),
        ("keylength run.csv --plan plan.json --plot a.txt", "--plot must end in"),
        ("plan", "give either"),
        ("plan active_decoy_bb84 --loss-db 3", "--signals must be given"),
        ("plan bb84 --qber 0.01 --signals 1e9", "no experiment behind it"),
        ("plan --counts run.csv --signals 2e9 --p-z 0.9 --out run.csv", "overwritten"),
        ("plan --counts run.csv --test-fraction 0.1", "--test-fraction does not apply"),
        ("plan --counts run.csv --optimize", "--optimize needs a protocol"),
    ],
)
def test_bad_input_takes_one_line(command, line, message):
    Path("other.csv").write_text(table(draw(1)).replace("0.2,0.2", "0.25,0.2"))
    assert command(line, status=2) == ""
    assert message in command.err and command.err.count("\n") == 1
