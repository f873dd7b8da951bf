import pytest
from browser import Browser
from certificates import Certificates
from gateway import Gateway, mbgate
from simulator import Simulator


@pytest.fixture(scope="session", autouse=True)
def away_from_the_machine(tmp_path_factory):
    """No command may find this machine's own configuration or gateways."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MBGATE_RUN_DIR", str(tmp_path_factory.mktemp("run")))
        patch.setenv("MBGATE_CONFIG", str(tmp_path_factory.getbasetemp() / "absent.ini"))
        yield


@pytest.fixture
def sim(tmp_path):
    with Simulator(tmp_path) as simulator:
        yield simulator


@pytest.fixture
def start(tmp_path):
    """Starts gateways, and checks at the end that each stops cleanly."""
    gateways = []

    def start_gateway(config=None, **options):
        gateways.append(Gateway(tmp_path, config, **options))
        return gateways[-1]

    yield start_gateway
    for gateway in gateways:
        gateway.stop()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    if "without TLS" in mbgate("--version").stdout:
        pytest.skip("built without TLS")
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.driver.get("about:blank")
    assert chromium.complaints() == []
