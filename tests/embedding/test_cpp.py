"""Builds tests/cpp against the installed package, and compares what it prints with Python."""

import re
import sys

import numpy as np
import pytest

import filtrum as ft
from support import ROOT, assert_close, run_python
from support.manual import compile_and_run
from support.native import EIGEN, INCLUDES, run

CMAKE = sys.executable, "-m", "cmake"


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    build = tmp_path_factory.mktemp("cpp")
    package = run_python("-m", "filtrum", "--cmake-dir").strip()
    options = f"-Dfiltrum_DIR={package}", f"-DEIGEN_FOLDER={EIGEN}", "-DCMAKE_CXX_FLAGS=-O1"
    run(*CMAKE, "-S", ROOT / "tests/cpp", "-B", build, *options)
    run(*CMAKE, "--build", build, "--parallel", "2")
    text = run(build / "filtrum_tests", 10_000_000)
    return lambda label: re.findall(rf"^{label}: (.*)", text, re.MULTILINE)


def test_its_own_checks_pass(printed):
    assert printed("failures") == ["0"]


def test_a_cpp_node_works_among_python_ones(printed):
    model = ft.NonlinearModel(
        [[1, 0.1], [0, 1]], lambda x: np.sin(x[0]) + x[1], 0.1, 1, [3, 1], 1, state_angles=[0]
    )
    messages, found = map(bytes.fromhex, printed("message")), []
    for design in ("capped", "metropolis"), ("hybrid", "running-push-sum"):
        options = dict(zip(("scheme", "weights"), design, strict=True), rounds=4)
        graph = ft.network.Graph([(0, 1), (1, 2)])
        first, middle, last = nodes = [
            ft.network.Node(model, graph, k, **options) for k in range(3)
        ]
        for step in range(4):
            if step == 2:
                first.rejoin(2)
            sent = [first.begin(0.3 * step), middle.begin(0.3 * step + 1), last.begin(None)]
            while sent[0] is not None:
                from_cpp = next(messages)
                assert first.receive(from_cpp) == last.receive(from_cpp) == "accepted"
                assert middle.receive(sent[0]) == middle.receive(sent[2]) == "accepted"
                sent = [node.advance() for node in nodes]
        found += [node.x for node in nodes]
    assert_close(np.loadtxt(printed("node")), found, 1e-11)


def test_the_cpp_robot_is_pythons(printed):
    tracker, state = ft.robot.Tracker(ft.robot.DiffDrive(max_torque=2)), [0, 1, 0.5, 0, 0]
    for step in range(2000):
        command = tracker.step([0.01 * step + 0.1 * np.sin(2 * step), 0, 0], state)
        state = tracker.robot.step(state, command[2:], 0.01)
    assert_close(np.loadtxt(printed("robot")), state[:3], 1e-9)


def test_plain_cmake_installs_the_same_headers_with_no_python(tmp_path):
    run(*CMAKE, "-S", ROOT, "-B", tmp_path / "build", "-DCMAKE_DISABLE_FIND_PACKAGE_Python=ON")
    run(*CMAKE, "--install", tmp_path / "build", "--prefix", tmp_path / "usr")
    run("diff", "-r", tmp_path / "usr/include", ft.get_include())
    options = f"-DCMAKE_PREFIX_PATH={tmp_path / 'usr'}", f"-DEIGEN_FOLDER={EIGEN}"
    run(*CMAKE, "-S", ROOT / "tests/cpp", "-B", tmp_path / "user", *options)


def test_the_manuals_examples_compile_and_run(tmp_path):
    compile_and_run((ROOT / "docs/cpp.md").read_text(), tmp_path)


def test_what_would_be_silently_wrong_does_not_compile(tmp_path):
    (source := tmp_path / "wrong.cpp").write_text("""
        #include <filtrum/nonlinear.hpp>
        filtrum::UnscentedKalmanFilter<2, 2> kf({});
        auto dangling = kf.predict([](const auto& x) { return x + filtrum::vector(x[1], x[0]); });
        auto unsized = kf.reset(Eigen::VectorXd(1), 1);
    """)
    with pytest.raises(
        AssertionError, match=r"(?s)(add \.eval.*must be fixed|must be fixed.*add \.eval)"
    ):
        run("c++", "-std=c++17", "-fsyntax-only", "-ftemplate-backtrace-limit=1", *INCLUDES, source)
