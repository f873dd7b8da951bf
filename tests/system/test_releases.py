"""What a release offered keeps working, and the files stored with it keep their meaning.

Never edit tests/releases/ to make this pass. interface.py says how to add a release.
"""

import interface
import pytest
from gateway import ROOT, mbgate

# A stored file that leaves out one of these keys gets the new default, as docs/deployment.md warns.
NEW_DEFAULTS = {
    "file plant.ini [bus drives] timeout = 500ms": "file plant.ini [bus drives] timeout = learnt",
}


@pytest.mark.parametrize("version", [path.name for path in (ROOT / "tests/releases").iterdir()])
def test_nothing_that_was_released_is_lost(version, sim, start):
    if "without" in mbgate("--version").stdout:
        pytest.skip("needs a build with TLS and HTTP")
    release = ROOT / "tests/releases" / version
    facts = (release / "interface.txt").read_text().splitlines()
    released = {NEW_DEFAULTS.get(fact, fact) for fact in facts}
    assert sorted(released - interface.collect(release, sim, start)) == []
