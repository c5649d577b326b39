"""What the commands do while numba compiles."""

import io
import subprocess
import sys

import numba
import pytest
import torch
from rich.console import Console
from rich.progress import Progress

from vi2d.backbones import create_backbone
from vi2d.cli import compiling_ahead
from vi2d.cli.compiling import NOTICE, announcing_compilation
from vi2d.ops.cpu import ahead, launch


def compile_two_functions():
    @numba.njit
    def inner():
        return 1

    @numba.njit
    def outer():
        return inner()

    outer()


def test_nothing_is_said_when_nothing_compiles(capsys):
    with announcing_compilation():
        pass
    assert capsys.readouterr() == ("", "")


def test_redirected_output_gets_one_line(capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with announcing_compilation():
        compile_two_functions()
        compile_two_functions()
    assert capsys.readouterr() == ("", f"{NOTICE}\n")


def test_a_terminal_is_shown_each_function(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with announcing_compilation():
        compile_two_functions()
        compile_two_functions()
    out, err = capsys.readouterr()
    assert "function 1, test_compiling.outer" in err
    assert "function 4, test_compiling.inner" in err
    assert out == ""


def test_a_live_display_has_a_row_for_as_long_as_it_compiles():
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True)
    with Progress("{task.fields[status]}", console=console) as progress, announcing_compilation(progress):
        compile_two_functions()
        assert (progress.tasks, progress.live.is_started) == ([], True)
    assert "function 2, test_compiling.inner" in screen.getvalue()


def test_the_kernels_compiled_ahead_are_those_of_the_block(monkeypatch):
    used, compiled = set(), launch.compiled
    monkeypatch.setattr(launch, "compiled", lambda kernel, *more: used.add(kernel) or compiled(kernel, *more))
    create_backbone("vi2d", 3, 32, pooling="attention")(torch.randn(2, 32, 3)).tokens.sum().backward()
    assert used - {launch._set_float_mode} == set(ahead.KERNELS)


@pytest.mark.slow
def test_the_second_process_runs_to_its_end():
    assert subprocess.run(compiling_ahead.COMMAND, check=False).returncode == 0


@pytest.mark.parametrize(("threads", "compiles", "expected"), [(2, True, 1), (1, True, 0), (2, False, 0)])
def test_one_process_starts_if_it_can_help_and_is_ended_afterwards(monkeypatch, threads, compiles, expected):
    started, start = [], subprocess.Popen

    def recording_start(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(compiling_ahead, "COMMAND", (sys.executable, "-c", "import time; time.sleep(600)"))
    monkeypatch.setattr(subprocess, "Popen", recording_start)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    with compiling_ahead.compiling_ahead():
        if compiles:
            compile_two_functions()
        assert [process.poll() for process in started] == [None] * expected
    assert all(process.poll() is not None for process in started)
