"""What a release promises: its public names and signatures."""

from pathlib import Path

import interface

import jaxeq


def test_the_interface_is_the_recorded_one():
    recorded = (Path(__file__).parent / "stored" / "interface.txt").read_text("utf-8").splitlines()
    now = interface.lines()
    assert not set(recorded) - set(now), "Programs written against a release would break."
    assert not set(now) - set(recorded), "If these are to be public for ever, record them."


def test_every_public_name_is_in_the_reference():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    assert [name for name in jaxeq.__all__ if f"`{name}" not in page] == []
