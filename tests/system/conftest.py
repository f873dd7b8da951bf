import pytest
from gateway import Gateway
from simulator import Simulator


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
