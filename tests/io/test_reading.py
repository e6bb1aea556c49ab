import io

import numpy as np
import pytest

from gpuclust.io.reading import read_table


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "rows [1]*"
        path.write_bytes(content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\n1.5,2\n-3,4e1\n",
        b"a,b\n1.5,2\n-3,4e1",
        b"\xef\xbb\xbfa,b\r\n1.5,2\r\n-3,4e1\r\n\r\n",
        b"a,b\r1.5,2\r-3,4e1\r",
        b'"a","b"\n"1.5", 2\n -3 ,4e1\n',
        b'a,note,a,\n1.5,"x;\ny",2,\n-3,,4e1,\n',
        b"1.5,2\n-3,4e1\n",
        b"\xef\xbb\xbf1.5,2,x\n-3,4e1,y\n",
        npy(np.asfortranarray([[1.5, 2], [-3, 40]])),
    ],
)
def test_forms_of_one_table(read, content):
    assert read(content).values.tolist() == [[1.5, 2], [-3, 40]]


def test_the_caller_settles_a_doubtful_header(read):
    content = b"2024,2025\n7,9\n"
    with pytest.raises(ValueError, match="--header or --no-header"):
        read(content)
    assert read(content, header=True).values.tolist() == [[7, 9]]
    assert read(content, header=False).values.tolist() == [[2024, 2025], [7, 9]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"a,b\n", "no rows below its header"),
        (b"a,b\nx,y\nz,w\n", "no column of numbers"),
        (b"a,b\n1,2\n3,4O\n5,6\n", "row 3 of column 'b' holds '4O'"),
        (b"a,b\n1,2\n3,\n5,6\n", "row 3 of column 'b' is empty"),
        (b"a,b\n1,NA\n3,NA\n5,6\n", "row 2 of column 'b' holds 'NA'"),
        (b"a,b\n1,2\n3,inf\n", "row 3 of column 'b' holds 'inf'"),
        (b'a,b\n1,"2,000.5"\n3,"4,100"\n', "row 2 of column 'b' holds '2,000.5'"),
        (b"a,b\n1,2\n3,4,5\n", "more cells than the first"),
        (b"1,5;2,5\n3,5;4,5\n", "semicolons"),
        (b"a\tb\n1\t2\n", "tabs"),
        ("a,b\n1,2\n".encode("utf-16"), "UTF-8"),
        ("a,é\n1,2\n".encode("latin-1"), "UTF-8"),
        (npy(np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (npy(np.array([["a"]])), "not a matrix of real numbers"),
        (npy(np.array([[None]])), "objects"),
        (npy(np.ones((9, 9)))[:-8], "damaged"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read .*gone\.csv: No such file"):
        read_table(tmp_path / "gone.csv")
