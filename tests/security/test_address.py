import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsisd.address import Address
from dsisd.errors import InputError


@pytest.mark.parametrize(
    ("text", "spelling", "loopback"),
    [
        ("7001", "127.0.0.1:7001", True),
        (":7001", "127.0.0.1:7001", True),
        ("127.8.9.10:1", "127.8.9.10:1", True),
        ("LocalHost:65535", "localhost:65535", True),
        ("[0:0::1]:80", "[::1]:80", True),
        ("[::]:80", "[::]:80", False),
        ("0.0.0.0:80", "0.0.0.0:80", False),
        ("station_1:80", "station_1:80", False),
        ("localhost.example:80", "localhost.example:80", False),
        ("127.0.0.1.example:80", "127.0.0.1.example:80", False),
    ],
)
def test_good_addresses(text, spelling, loopback):
    address = Address.parse(text)
    assert (str(address), address.is_loopback) == (spelling, loopback)


@pytest.mark.parametrize(
    "text",
    [
        *("", "host", "host:", "host:http", "host:-1", "host:65536", "host:0", "host:80\n", " host:80", "host:٨٠"),
        *("::1:80", "[::1]", "[host]:80", "[1.2.3.4]:80", "0:80", "127.1:80", "0x7f000001:80", "a..b:80", "-a:80"),
        *("unix:80", "UNIX:80", "unix:/tmp/x", "unix-abstract:80", "dns:///host:80", "ipv4:1.2.3.4:80", "http://a:80"),
    ],
)
def test_bad_addresses_name_the_flag(text):
    with pytest.raises(InputError, match=r"--serve: expected .* found"):
        Address.parse(text, what="--serve")


def test_port_zero_on_request():
    assert Address.parse("0", any_port=True) == Address("127.0.0.1", 0)


@given(st.text("ab01.:[]-", max_size=12), st.integers(0, 70_000))
def test_text_is_refused_or_survives_a_round_trip(host, port):
    try:
        address = Address.parse(f"{host}:{port}")
    except InputError as error:
        assert repr(f"{host}:{port}") in str(error)
    else:
        assert Address.parse(str(address)) == address
