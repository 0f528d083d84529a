"""Set points and operating points in a log."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from physmark import audit
from physmark._cli.main import main


def log(*, gains=(1, 1), move=0, rows=16_000, seed=1):
    """A lag whose gain and set point change every 1,000 rows."""
    random = np.random.default_rng(seed)
    watermark, point = random.choice([-1.0, 1.0], rows), np.arange(rows) // 1000 % 2
    drive = np.take(gains, point) * watermark + move * point
    y = lfilter([0, 0.5], [1, -0.5], drive) + random.normal(0, 0.4, rows)
    return pd.DataFrame({"t": np.arange(rows) * 2.0, "u": watermark, "y": y, "point": point * 1.0})


def test_a_gain_that_changes_sign_is_no_attack_when_its_operating_point_is_given():
    data = log(gains=(1, -1))
    assert audit(data, watermark="u", outputs="y").verdict != "verified"
    assert audit(data, watermark="u", outputs="y", operating_point="point").alarms == []
    data.loc[14_300:, "y"] = data.y.to_numpy()[10_300:12_000]
    report = audit(watermark=data.u, outputs=data.y, operating_point=data.point)
    assert 14_300 < report.alarms[0].sample < 14_500


def test_a_splice_just_after_a_set_point_change_is_found_sooner_when_it_is_given():
    def delay(seed, **given):
        data = log(move=30, seed=seed)
        blur = np.random.default_rng(seed).normal(0, 0.01, 980)  # so that it is no exact copy
        data.loc[15_020:, "y"] = data.y.to_numpy()[13_020:14_000] + blur
        return audit(data, watermark="u", outputs="y", **given).alarms[-1].sample - 15_020

    told = np.median([delay(seed, setpoints="point") for seed in range(5)])
    assert 0 < told < np.median([delay(seed) for seed in range(5)])


def test_the_command_takes_tags_that_are_logged_only_when_they_change(tmp_path, capsys):
    data = log(gains=(1, -1), rows=10_000)
    data["point"] = data.point.where(data.point.diff() != 0)
    data["wanted"] = np.where(data.index == 0, 5.0, np.nan)
    rows = data.melt("t", var_name="tag").dropna().sort_values("t", kind="stable")
    rows.rename(columns={"t": "time"}).to_csv(tmp_path / "log.csv", index=False)
    command = ["audit", str(tmp_path / "log.csv"), "--watermark", "u", "--outputs", "y"]
    assert main([*command, "--setpoints", "wanted", "--operating-point", "point"]) == 3
    # The first visit to the second point is unverified, and no later one is.
    said = capsys.readouterr().out
    assert "row 1000 (" in said
    assert "row 3000 (" not in said
    assert main([*command, "--operating-point", "point", "wanted"]) == 2
    assert "operating point has 2 signals" in capsys.readouterr().err


def test_each_input_may_have_an_operating_point_whatever_the_number_of_outputs():
    inputs = np.random.default_rng(0).choice([-1.0, 1.0], (50, 2))
    assert audit(watermark=inputs, outputs=inputs[:, 0], operating_point=inputs).rows == 50
    with pytest.raises(ValueError, match="one for each of the watermark's 1"):
        audit(watermark=inputs[:, 0], outputs=inputs, operating_point=inputs)
