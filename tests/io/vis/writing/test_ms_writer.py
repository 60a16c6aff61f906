import arcae
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from brfp_radio.io.vis.writing.ms_writer import (
    Header,
    NewField,
    NewRows,
    NewWindow,
    write_measurement_set,
)
from brfp_radio.measure.antennas.synthesis import Layout
from brfp_radio.measure.grid import Direction

HEADER = Header(
    layout=Layout.from_local(np.eye(3) * 50, np.array([7.0, 12.0, 12.0])),
    fields=(
        NewField(name="é 'one'", direction=Direction(ra_rad=1.0, dec_rad=-0.5, frame="ICRS")),
        NewField(name="two", direction=Direction(ra_rad=1.0, dec_rad=-0.5, frame="B1950")),
    ),
    windows=(
        NewWindow(frequency_hz=np.array([231e9, 230e9]), width_hz=1e9, frame="LSRK"),
        NewWindow(
            frequency_hz=np.array([1e9, 2e9, 3e9]),
            width_hz=1e9,
            rest_frequency_hz=2e9,
            correlations=("XX", "XY", "YX", "YY"),
        ),
    ),
    optional_columns=("WEIGHT_SPECTRUM",),
)


def block(shape, **details):
    first, second = HEADER.layout.pairs
    data = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    return NewRows(
        time_s=np.full(3, 5e9),
        antenna1=first,
        antenna2=second,
        uvw_m=np.eye(3),
        data=data,
        **details,
    )


def cell(path, column, row=0):
    with arcae.table(str(path)) as table:
        return table.getcol(column, index=([row],))[0]


def test_windows_of_different_shapes_read_back(tmp_path):
    path = tmp_path / "two windows.ms"
    blocks = [block((3, 2, 2), weight=4.0), block((3, 3, 4), window=1, field=1, flag=True)]
    write_measurement_set(path, HEADER, iter(blocks))
    assert_array_equal(cell(path, "DATA", 2), blocks[0].data[2])
    assert_array_equal(cell(path, "DATA", 4), blocks[1].data[1])
    assert_array_equal(cell(path, "SIGMA"), [0.5, 0.5])
    assert (cell(path, "FLAG").any(), cell(path, "FLAG", 5).all()) == (False, True)
    assert (cell(path, "DATA_DESC_ID", 3), cell(path, "FIELD_ID", 3)) == (1, 1)
    assert_array_equal(cell(path / "SPECTRAL_WINDOW", "CHAN_WIDTH"), [-1e9, -1e9])
    assert_array_equal(cell(path / "POLARIZATION", "CORR_TYPE", 1), [9, 10, 11, 12])
    assert cell(path / "SPECTRAL_WINDOW", "MEAS_FREQ_REF") == 1
    assert cell(path / "SOURCE", "REST_FREQUENCY", 1) == [2e9]
    assert (cell(path / "FIELD", "NAME"), cell(path / "FIELD", "PhaseDir_Ref", 1)) == ("é 'one'", 4)
    assert cell(path / "ANTENNA", "DISH_DIAMETER") == 7
    with arcae.table(str(path)) as main:
        assert main.row_shapes("WEIGHT_SPECTRUM").null_count == 6


def test_an_existing_path_and_a_wrong_shape_are_refused(tmp_path):
    with pytest.raises(FileExistsError):
        write_measurement_set(tmp_path, HEADER, [])
    with pytest.raises(ValueError, match=r"shape \(3, 2, 2\)"):
        write_measurement_set(tmp_path / "a.ms", HEADER, [block((3, 3, 4))])
