from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import wavfile

from brfp_radio.errors import InputError
from brfp_radio.io.tables.series import read_series, read_spectrum


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "series.txt").write_bytes(text.encode())
        return tmp_path / "series.txt"

    return save


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 1.5 0.1\n0.5 -2 0.2\n", {}),
        ("\ufefftime,value,error\r\n0,1.5,0.1\r\n\r\n0.5,-2,0.2\r\n", {}),
        ("Zeit;Wert;Fehler\n0;1,5;0,1\n0,5;-2;0,2\n", {}),
        ("Two noisy tones\n0\t1.5\t0.1\n0.5\t-2\t0.2\n", {}),
        ("phase rv err\n0 1.5 0.1\n0.5 -2 0.2\n", {}),
        ("time,value,\n0,1.5,0.1\n0.5,-2,0.2\n", {"columns": "1,2,3"}),
        ("flux_err,flux,MJD,airmass\n0.1,1.5,0,1.2\n0.2,-2,0.5,1.3\n", {}),
        ("t,rv,e_rv\n0,1.5,0.1\n0.5,-2,0.2\n", {}),
        ("t,signal,sigma\n0,1.5,0.1\n0.5,-2,0.2\n", {}),
        (",time,bpm,sigma\n0,0,1.5,0.1\n1,0.5,-2,0.2\n", {}),
        ("date,level,error\n2024-02-29 18:00,1.5,0.1\n2024-03-01 06:00,-2,0.2\n", {}),
        ("t y e\n[s] [Jy] [Jy]\n--- --- ---\n0 1.5 0.1\n0.5 -2 0.2\n", {}),
        ("value,error\n1.5,0.1\n-2,0.2\n", {"rate": 2}),
        ("a,b,c,d\n9,0.1,0,1.5\n9,0.2,0.5,-2\n", {"columns": "c, d, 2"}),
    ],
)
def test_tables_as_people_save_them(saved, text, options):
    series = read_series(saved(text), **options)
    assert_allclose(
        [series.positions, series.values, series.errors], [[0, 0.5], [1.5, -2], [0.1, 0.2]]
    )


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d %H:%M",
        "%Y/%m/%d/%H:%M:%S.0",
        "%Y.%m.%d %H:%M",
        "%Y-%b-%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d %B %Y %H:%M",
        "%b %d %Y %H:%M",
        "%Y-%m-%d %I:%M:%S %p",
    ],
)
def test_dates_as_people_write_them(saved, form, separator):
    days = [0, 0.5, 1.75, 40]
    dates = [(datetime(2024, 5, 12) + timedelta(days=day)).strftime(form) for day in days]
    series = read_series(saved("".join(f"{date}{separator}1.5\n" for date in dates)))
    assert_allclose(series.positions, days)


def test_whole_times_under_a_unit_alone_are_no_index(saved):
    assert list(read_series(saved("[d] [Jy] [Jy]\n0 5 0.1\n2 6 0.1\n")).positions) == [0, 2]


def test_values_alone_take_their_times_from_the_rate(saved):
    series = read_series(saved("bpm\n91.5\n92\n90\n"), rate=4)
    assert_allclose([series.positions, series.values], [[0, 0.25, 0.5], [91.5, 92, 90]])
    assert series.errors is None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1\n2\n", {}, "give --rate"),
        ("0 1\n1 2\n", {"rate": 2}, "--rate is for values alone"),
        ("0,1\n1,nan\n2,\n", {}, r"value in row 2 of its data \(2 in all\)"),
        ("0 1 0.1\n1 2 -0.1\n", {}, "negative error, -0.1, in row 2"),
        ("time,north,east\n0,1,2\n1,2,3\n", {}, "not clear which.*--columns"),
        ("0 1 2 3\n1 2 3 4\n", {}, "4 columns"),
        ("01/02/2024,1,0.1\n02/02/2024,2,0.1\n", {}, "write times as numbers"),
        ("13/02/2024,1,0.1\n02/14/2024,2,0.1\n", {}, "write times as numbers"),
        ("30/01/24,1,0.1\n31/01/24,2,0.1\n", {}, "write times as numbers"),
        ("2024/02/28,1,0.1\n2024/02/30,2,0.1\n", {}, "2024/02/30"),
        ("time\tflux\terr\n0\t1\t\n\t2\t0.1\n2\t3\t\n", {}, "on line 3"),
        ("date,y\n2024-01-30,n/a\n2024-01-31,2\n2024-02-01,3\n", {}, "no value in the row|NaN"),
        ("a,b\n0,1\n1,2\n", {"columns": "a,z"}, "no column 'z'"),
        ("a,b\n0,1\n1,2\n", {"columns": "a"}, "--columns needs time,value"),
    ],
)
def test_unclear_tables_are_refused(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(text), **options)


@pytest.mark.parametrize(
    "text", ["0.1 1 -2\n0.2 3 4\n", "Im,Re,Frequency (Hz)\n-2,1,0.1\n4,3,0.2\n"]
)
def test_spectra(saved, text):
    spectrum = read_spectrum(saved(text))
    assert_allclose([spectrum.positions, spectrum.values], [[0.1, 0.2], [1 - 2j, 3 + 4j]])


def test_amplitude_and_phase_are_not_taken_for_real_and_imaginary(saved):
    with pytest.raises(InputError, match="not clear which"):
        read_spectrum(saved("frequency,amplitude,phase\n0.1,1,2\n0.2,3,1\n"))


@pytest.mark.parametrize(
    "frames",
    [
        np.int16([[0, 0], [2**14, 2**14], [-(2**14), 0]]),
        np.int32([0, 2**30, -(2**29)]),
        np.uint8([128, 192, 96]),
        np.float32([0, 0.5, -0.25]),
    ],
)
def test_wav_files_are_scaled_to_one_and_mixed_down(tmp_path, frames):
    wavfile.write(tmp_path / "a.wav", 100, frames)
    series = read_series(tmp_path / "a.wav")
    assert_allclose([series.positions, series.values], [[0, 0.01, 0.02], [0, 0.5, -0.25]])


@pytest.mark.parametrize("size", [4, 11, 12, 20, 30, 36, 42, 44])
def test_a_wav_file_that_is_cut_short_is_refused(tmp_path, size):
    path = tmp_path / "a.wav"
    wavfile.write(path, 100, np.ones(9, np.int16))
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"not a WAV file|no sound"):
        read_series(path)
