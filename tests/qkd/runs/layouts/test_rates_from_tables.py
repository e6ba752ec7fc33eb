"""From a table in each layout to a rate."""

import re

import pytest

import qdds
from qdds.cli import main
from tests.qkd.runs.layouts.samples import BY_BASIS, LONG, SINGLE, with_column


def test_one_intensity_holds_no_key(shared, capsys):
    assert main(["keyrate", "--counts", str(shared / "counts" / "one_intensity.csv")]) == 0
    assert re.match(r"(?s)rate +0 bits.*analysis +decoy BB84", capsys.readouterr().out)


def test_ignored_columns_and_the_analysis_are_named(read):
    text = SINGLE + with_column(with_column(LONG, "Operator", "Zoë"), "T (°C)", 21.5)
    with pytest.warns(match="ignored columns: 'T \\(°C\\)', 'Operator'"):
        read(text)
        result = qdds.key_rate(qdds.problem_from_counts(read.file))
    assert "single photons" in result.notes["analysis"] and "Operator" in repr(result)


def test_detections_and_errors_get_the_rate_of_the_active_protocol(read):
    link = dict(intensities=(0.6, 0.2, 2e-4), probabilities=(0.7, 0.2, 0.1), p_z=0.9)
    model = qdds.protocols.active_decoy_bb84(20, dark_count=1e-6, error=0.01, f=1.1, **link)
    seen = qdds.plan_key(model, 1e10).frequencies
    exact, rates = qdds.key_rate(model).rate, []
    for signals in (1e10, 1e18):
        lines = ["# p_z = 0.9, receiver = active", "mu,p,sent,n_Z,m_Z,n_X,m_X"]
        for k, (mu, p) in enumerate(zip(link["intensities"], link["probabilities"], strict=True)):
            x, wrong = seen["right", k] + seen["wrong", k], seen["wrong", k]
            counts = (round(signals * share) for share in (p, 81 * x, 81 * wrong, x, wrong))
            lines.append(",".join(map(str, (mu, p, *counts))))
        read("\n".join(lines))
        result = qdds.key_rate(qdds.problem_from_counts(read.file, f=1.1))
        assert qdds.verify(result.certificate) and "an active receiver" in result.notes["analysis"]
        rates.append(result.rate)
    assert 0.5 * exact < rates[0] < 0.995 * exact < rates[1] < exact


def test_a_rate_takes_no_default_that_the_numbers_sent_rule_out(read):
    read(BY_BASIS)
    with pytest.raises(qdds.InputError, match="p_z must be given"):
        qdds.problem_from_counts(read.file)
    with pytest.raises(qdds.InputError, match="probabilities of the intensities must be given"):
        qdds.problem_from_counts(read.file, p_z=0.9)
