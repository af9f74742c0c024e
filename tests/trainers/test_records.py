import pytest

from esrlab.trainers import records

HEADER, FIRST, SECOND = b"episode,...\n", b"0,1.5,-2e+21,3,6,12\n", b"1,0.1,0.0,3,6,12\n"


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_a_record_reads_back_exactly(tmp_path, ending):
    (tmp_path / records.NAME).write_bytes((HEADER + FIRST + SECOND).replace(b"\n", ending))
    assert records.read(tmp_path, 1).tolist() == [[0, 1.5, -2e21, 3, 6, 12], [1, 0.1, 0, 3, 6, 12]]


@pytest.mark.parametrize(
    "line", [b"", b"1,0.1,0.0,3,6", b"1,0.1,0.0,3,6,12,9", b"1,nan,0,3,6,12", b"2,0,0,3,6,12", b"1,\xff\0", b"#1"]
)
@pytest.mark.parametrize("sound", [0, 1])
def test_reading_stops_at_the_first_unsound_line(tmp_path, line, sound):
    (tmp_path / records.NAME).write_bytes(HEADER + FIRST * sound + line + b"\n" + SECOND)
    assert records.read(tmp_path, 1).shape == (sound, 6)
