"""What a reviewer asks of a figure and a report."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ecbf import ArgumentError, Unicycle, log_metrics
from ecbf.record.methods_section import methods_section
from ecbf.report import draw_runs, style
from ecbf.report.figure import labelled
from ecbf.robotarium import Experiment, constant, judge, run
from shapes import Disc, Ellipse

OPEN = Experiment(
    title="Open",
    safe_set=Disc(5),
    extent=Disc(0.1),
    start=(0, 0, 0),
    controller=constant(0.1, 0),
    seconds=1,
)


def test_snapshots_are_taken_at_the_chosen_times(cli):
    record = run(OPEN, "a", quiet=True)
    figure = draw_runs([record], panels=["paths"], times=[0.9, 0.2, 0.5])
    assert [axes.get_title() for axes in figure.axes] == ["0.2 s", "0.5 s", "0.9 s"]
    assert len(draw_runs([record, record], panels=["paths"], times=[0, 1]).axes) == 4
    with pytest.raises(ArgumentError, match=r"times from 0 to 1\.0 s"):
        draw_runs([record], times=[3])
    assert cli("report", "a", "--no-video", "--at", "0,3")[0] == 2
    assert not Path("a/report.txt").exists()


def test_a_runs_label_is_remembered(cli):
    cli(
        "run",
        "polar_lp",
        "--method=tight",
        "--seconds=0.1",
        "--label=ours",
        "--no-video",
        "--out=a",
    )
    cli("report", "a", "--no-video", "--out", "b")
    assert "(ours)" in Path("b/report.txt").read_text()


def test_no_axis_has_an_offset_and_no_panel_is_blank(tmp_path):
    def logging(x, t):
        log_metrics(tiny=1e-9 * t, flat=1000 + 1e-3 * t, never=np.nan)
        return 0.1, 0

    figure = draw_runs([run(replace(OPEN, controller=logging), tmp_path, quiet=True)])
    figure.draw_without_rendering()
    assert not any(axes.yaxis.get_offset_text().get_text() for axes in figure.axes)
    assert {"tiny", "flat", "never"} - {axes.get_ylabel() for axes in figure.axes} == {"never"}


def test_letters_that_the_font_lacks_are_named(tmp_path):
    with pytest.warns(UserWarning, match="lacks the letters 壁"):
        draw_runs([run(OPEN, tmp_path, quiet=True)], ["ω 壁"])


def test_a_wall_that_is_far_away_has_not_acted(tmp_path):
    record = run(OPEN.varied(lambda dxu, x: dxu / 2), tmp_path, quiet=True)
    facts = judge(record).facts()
    assert (facts["the filter acted"], facts["a wall acted"]) == (
        "100.0% of steps",
        "0.0% of steps",
    )
    assert style.acting(labelled([record])) == "the filter acts"


@pytest.mark.parametrize(
    ("command", "goals"),
    [
        (lambda t: (0.1 * np.sign(np.sin(3 * t)), 0.5), None),  # a turn in many points
        (lambda t: (0.2 * np.sign(np.sin(3 * t)) * (t < 12), 0), None),  # then it is content
        (lambda t: (0.0, 3 * np.sign(np.sin(3 * t))), (0, 0)),  # at its goal, it swings about
    ],
)
def test_a_robot_that_turns_or_has_arrived_is_not_stuck(tmp_path, command, goals):
    busy = replace(OPEN, controller=lambda x, t: command(t), seconds=13, goals=goals)
    assert not judge(run(busy.varied(lambda dxu, x: dxu / 2), tmp_path, quiet=True)).stuck


@pytest.mark.parametrize("delay", [0, 2])
def test_the_methods_section_says_all_that_ran(tmp_path, delay):
    held = replace(
        OPEN, safe_set=Disc(0.3), extent=Ellipse(0.15, 0.05), controller=constant(0.05, 2)
    )
    held = replace(held, start=(0, 0.2, 0)).varied("sampled", 8, delay=delay)
    record = run(held.varied(solver="planar"), tmp_path, quiet=True)
    text, share = methods_section(record), judge(record).authors["lookahead"]
    assert f"MPC that frees held robots wrote {share:.1%}" in text
    assert ("took the place of h" in text, "delay of 2 steps" in text) == (bool(delay),) * 2


def test_the_methods_section_gives_a_restricted_robots_limits(tmp_path):
    car = Unicycle().restricted(speed=0.1, reverse_speed=0, turning_radius=0.25)
    text = methods_section(run(replace(OPEN, robot=car, seconds=0.1), tmp_path, quiet=True))
    assert "0.1 m/s, a speed in reverse of 0 m/s and a turning radius of 0.25 m." in text


def test_a_run_of_ones_own_method_is_simulated_again_with_it(cli, experiment_file):
    Path("own.py").write_text("def half(dxu, x):\n    return dxu / 2\n")
    file, method = experiment_file("seconds=0.2"), ("--method", "own.py:half")
    assert cli("run", file, *method, "--out", "run", "--no-video")[0] == 0
    status, text = cli("report", "run", "--simulate", file, "--no-video")
    assert (status, "--method FILE.py:half" in text) == (2, True)
    assert cli("report", "run", "--simulate", file, *method, "--no-video")[0] == 0
