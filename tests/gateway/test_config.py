import pytest

from peakline_base._errors import PeaklineError
from peakline_gateway import _config
from tests.peers import FIXTURES

SAMPLE = (FIXTURES / "gateway-1.toml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_by_notepad_reads_the_same(tmp_path, encoding):
    path = tmp_path / "gateway.toml"
    path.write_text(SAMPLE)
    clean = _config.load(path)
    path.write_bytes(("# café\n" + SAMPLE).replace("\n", "\r\n").encode(encoding))
    assert _config.load(path) == clean and clean.database == str(tmp_path / "gateway.db")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"hickman"', '"hick/man"', "key id: not allowed; it goes into MQTT topics"),
        ('"hickman"', '"a+"', "key id"),
        ('"hickman"', '"a\\n"', "key id"),
        ('id = "hickman"', "", "key id: missing; add it"),
        (
            "poll_seconds",
            "pol_seconds",
            "key bus[1].pol_seconds: unknown key; did you mean poll_seconds?",
        ),
        ("= 5", "= 0", "key bus[1].poll_seconds: expected float >= 0.01; give 0.01 to 3600"),
        ("= 5", "= nan", "key bus[1].poll_seconds"),
        ("[1, 2, 3]", "[1, 2, 3, 248]", "key bus[1].units[4]: expected int <= 247; list the"),
        ("[1, 2, 3]", "[1, 2, 3, 3]", "key bus[1].units: a unit is listed twice"),
        ("[1, 2, 3]", "[1, 2]", "key bus[1].cycles.3: that unit is not on this bus"),
        ('"even"', '"E"', "key bus[1].parity: invalid enum value 'E'; give \"even\""),
        ("19200", "1920", "key bus[1].baud"),
        ("cycle = 15", "cycle = 32", "key cycle: '32' is not a billing cycle; give a day"),
        ("America/Chicago", "Central", "key timezone: unknown time zone"),
        ("mqtt://", "http://", "key mqtt.url: not a broker's address"),
        ("mqtt://", "mqtt://me:hunter2@", "key mqtt.url: it must not hold a user"),
        ("[mqtt]", '[mqtt]\nca_file = "ca.pem"', "key mqtt.url: certificates are given"),
        ("[mqtt]", '[mqtt]\nusername = "u"\npassword_file = "no"', "key mqtt.password_file"),
        ("[mqtt]", '[mqtt]\npassword = "hunter2"', "key mqtt.password: unknown key"),
        ("[[bus]]", "[bus]", "key bus: expected array, got object; give a [[bus]] table"),
        ("format = 1", "format = 2", "key format: this release reads format 1"),
        ("baud =", "baud", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_remedy(tmp_path, old, new, message):
    path = tmp_path / "gateway.toml"
    path.write_text(SAMPLE.replace(old, new))
    with pytest.raises(PeaklineError) as refusal:
        _config.load(path)
    assert str(refusal.value).startswith(f"{path}: {message}") and "hunter2" not in str(
        refusal.value
    )
