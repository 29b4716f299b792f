"""One Chromium for all the calculator's tests. ROCSURV_REQUIRE_CHROMIUM=1 forbids skipping them."""

import os
import re

import pytest

from r_reference.chromium import Chromium, find_chromium
from rocsurv.display.calculator.page import script_from


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    if (program := find_chromium()) is None:
        is_required = os.environ.get("ROCSURV_REQUIRE_CHROMIUM", "0") not in ("", "0")
        (pytest.fail if is_required else pytest.skip)(
            "Chromium is not on PATH. On Debian: apt install chromium"
        )
    browser = Chromium(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def call(chromium):
    """Call a function that may use all that one of the script's files has."""

    def called(file, function, *arguments):
        source = re.sub(r"^export ", "", script_from(file), flags=re.MULTILINE)
        return chromium.run(f"(...given) => {{ {source}\n return ({function})(...given); }}", *arguments)

    return called
