"""A program written against a released version keeps working."""

import json
import pickle

import cohazard as ch
import interface
import pytest
from support import EYE

RECORDS = sorted(interface.RELEASES.glob("python_*.json"))
every_release = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
CORRECTED = {("KaplanMeier.test", "kind")}
"""Arguments whose default gave wrong numbers. Each has a test that its old values still work."""


def test_each_release_is_recorded():
    assert [own.stem for own in RECORDS] == ["python_0_1_0", "python_0_2_0"]


@every_release
def test_every_released_call_is_still_accepted(record):
    today = interface.signatures()
    for name, released in json.loads(record.read_text())["signatures"].items():
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        kept = [each for each in released if (name, each[0]) not in CORRECTED]
        assert all(each in today[name] for each in kept), name
        added = [each for each in today[name] if each not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@every_release
def test_every_released_table_keeps_its_columns(record):
    released, today = json.loads(record.read_text())["columns"], interface.columns()
    assert {name: today[name] for name in released} == released


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_pickle_of_an_older_version_is_refused(version):
    stored = interface.RELEASES / f"results_{version.replace('.', '_')}.pickle"
    for old in pickle.loads(stored.read_bytes()):
        with pytest.raises(ch.InputError, match=f"from cohazard {version}; fit the model again"):
            pickle.loads(old)


def test_a_pickle_of_a_later_version_is_refused_before_its_contents_are_read(eyes):
    later = pickle.dumps(ch.cox(eyes, EYE, "trt")).replace(ch.__version__.encode(), b"9.9.9")
    with pytest.raises(ch.InputError, match=r"from cohazard 9\.9\.9"):
        pickle.loads(later.replace(b"cohazard._summary", b"cohazard._no_more"))
